"""From a job to its price: resolve it, choose its sampler, and run that to its target."""
