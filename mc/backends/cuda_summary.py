"""From a walk's rows to each block's moments on a GPU: two kernels, and one copy to the host."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np

from estimators import Moments
from estimators.interval import sample_variables
from estimators.moments import STRANDS
from mc.backends.cuda_errors import users_array_code
from mc.backends.tracing import Program, Rows
from mc.simulation.sampler import BLOCK, Sampler, timing_sums, with_timings
from mc.simulation.shared import Group, SharedPaths
from paths.cuda import THREADS
from paths.portable import Array

# A thread a path, with a sample's two sides in neighbouring threads. One launch serves several
# samplers, each with its own constants.
VARIABLES = """
__device__ double log_normcdf(double x) {
  const double z = fabs(x) * 0.70710678118654752440, scaled_tail = erfcx(z) / 2;
  return x < 0 ? log(scaled_tail) - z * z : log1p(-scaled_tail * exp(-z * z));
}

// As in CuPy, an index wraps around.
__device__ double looked_up(const double *tables, double start, double length, double index) {
  const int cell = (int)index % (int)length;
  return tables[(int)start + (cell < 0 ? cell + (int)length : cell)];
}

extern "C" __global__ void variables(
    double *out, const REAL *rows, const double *all_constants, const double *all_tables,
    double *timings, long long table_length, long long samples, long long size, long long periods) {
  const long long paths = SIDES * samples;
  const unsigned blocks = (paths + blockDim.x - 1) / blockDim.x, sampler = blockIdx.x / blocks;
  const long long thread = (long long)(blockIdx.x % blocks) * blockDim.x + threadIdx.x;
  const long long sample = min(thread / SIDES, samples - 1), side = thread % SIDES;
  const long long path = side * samples + sample;
  const double *tables = all_tables + sampler * table_length;
  __shared__ double constants[CONSTANTS];
  for (int n = threadIdx.x; n < CONSTANTS; n += blockDim.x)
    constants[n] = all_constants[sampler * CONSTANTS + n];
  __syncthreads();

  auto keep = [&](int variable, double value) {
    const double other = SIDES == 2 ? __shfl_xor_sync(~0u, value, 1) : value;
    if (side || thread >= paths) return;
    double *own = out + sampler * COUNT * samples + sample;
    own[variable * samples] = (value + other) / 2;
    if (SIDES == 2 && variable == 0)
      own[(COUNT - 1) * samples] = (value - other) * (value - other) / 4;
  };
  // The weights are rounded so that their sums are exact, and so the same in any order.
  auto time = [&](int timing, double period, double weight) {
    const long long block = (sampler * samples + sample) / size;
    if (weight && thread < paths)
      atomicAdd(timings + (block * TIMINGS + timing) * periods + (int)period, weight);
  };
  STATEMENTS
}
"""

# `Moments.of`, with a CUDA block for each block of samples and a thread for each strand. The order
# of every sum is fixed, so the size of a launch changes no bit.
MOMENTS = """
__device__ double total(double x) {
  __shared__ double parts[STRANDS];
  parts[threadIdx.x] = x;
  __syncthreads();
  for (int half = STRANDS / 2; half; half /= 2) {
    if (threadIdx.x < half) parts[threadIdx.x] += parts[threadIdx.x + half];
    __syncthreads();
  }
  x = parts[0];
  __syncthreads();
  return x;
}

extern "C" __global__ void moments(
    double *out, const double *variables, long long samples, int size, int count, int joint) {
  const unsigned blocks = samples / size, sampler = blockIdx.x / blocks;
  const int strand = threadIdx.x;
  const double *values = variables + sampler * samples * count + blockIdx.x % blocks * size;
  double *mean = out + (long long)blockIdx.x * (count + joint * (joint + STRANDS));
  double *scatter = mean + count, *strands = scatter + joint * joint;

  for (int i = 0; i < count; i++) {
    const double *x = values + i * samples, first = x[0];
    double sum = 0;
    for (int n = strand; n < size; n += STRANDS) sum += x[n] - first;
    sum = total(sum);
    if (strand == 0) mean[i] = first + sum / size;
  }
  __syncthreads();

  for (int i = 0; i < joint; i++) {
    const double *x = values + i * samples, x_mean = mean[i];
    double sum = 0;
    for (int n = strand; n < size; n += STRANDS) sum += x[n] - x_mean;
    strands[i * STRANDS + strand] = sum;
    for (int j = 0; j <= i; j++) {
      const double *y = values + j * samples, y_mean = mean[j];
      sum = 0;
      for (int n = strand; n < size; n += STRANDS) sum += (x[n] - x_mean) * (y[n] - y_mean);
      sum = total(sum);
      if (strand == 0) scatter[i * joint + j] = scatter[j * joint + i] = sum;
    }
  }
}
"""


class Columns(NamedTuple):
    """What each sample gives, for some samplers of one group."""

    places: Sequence[int]  # of the samplers, in the group
    values: Array  # samplers x variables x samples
    joint: int
    timings: Array | None  # samplers x blocks x (timings x periods)

    @property
    def width(self) -> int:
        """Of one block's moments."""
        return int(self.values.shape[1]) + self.joint * (self.joint + STRANDS)


class Form(NamedTuple):
    """What samplers must have in common to share a kernel."""

    statements: str
    constants: int
    table_length: int
    variables: int
    joint: int
    timings: int
    periods: int


class Fused:
    """The payoffs, controls and events of samplers of one form, as one kernel."""

    def __init__(self, form: Form, programs: dict[int, Program], drawn: Array) -> None:
        self._form, self._places = form, list(programs)
        self._constants = cupy.asarray([each.constants for each in programs.values()])
        tables = [table for each in programs.values() for table in each.tables]
        self._tables = cupy.asarray(np.concatenate([*tables, [0.0]]))
        self._kernel = _kernel(
            VARIABLES.replace("STATEMENTS", form.statements),
            "variables",
            REAL="float" if drawn.dtype == np.float32 else "double",
            SIDES=drawn.shape[1],
            CONSTANTS=form.constants,
            COUNT=form.variables,
            TIMINGS=form.timings,
        )

    def columns(self, drawn: Array) -> Columns:
        (_, sides, samples), form = drawn.shape, self._form
        out = cupy.empty((len(self._places), form.variables, samples))
        blocks = len(self._places) * -(-sides * samples // THREADS)
        inputs = cupy.ascontiguousarray(drawn), self._constants, self._tables
        size, timings = min(BLOCK, samples), None
        if form.timings:
            timings = cupy.zeros((len(self._places), samples // size, form.timings * form.periods))
        numbers = form.table_length, samples, size, form.periods
        arguments = out, *inputs, out if timings is None else timings, *numbers
        self._kernel((blocks,), (THREADS,), arguments)
        return Columns(self._places, out, form.joint, timings)


class Unfused(NamedTuple):
    """A sampler whose array code cannot be traced. CuPy runs it as it stands."""

    group: Group
    place: int

    def columns(self, drawn: Array) -> Columns:
        sampler, outcomes = self.group.samplers[self.place], self.group.rows_of(self.place, drawn)
        with users_array_code():
            payoff, controls, events, timings = sampler.variables(outcomes)
            _, sides, samples = drawn.shape
            values, sums = sample_variables(payoff, controls, events, antithetic=sides == 2), None
            if timings:
                sums = timing_sums(timings, sampler.periods, sides, min(BLOCK, samples))[None]
            return Columns([self.place], cupy.stack(values)[None], 1 + len(controls), sums)


class Summary:
    """For one device. It is planned at the first launch, which shows what the walks leave."""

    def __init__(self, shared: SharedPaths) -> None:
        self._shared = shared
        self._plans: dict[Group, list[Fused | Unfused]] = {}

    @property
    def runs_array_code(self) -> bool:
        return any(isinstance(each, Unfused) for plan in self._plans.values() for each in plan)

    def moments(self, draws: Sequence[Array]) -> list[Moments]:
        """Each sampler's, from each group's rows."""
        parts = []
        for group, drawn in zip(self._shared.groups, draws, strict=True):
            if group not in self._plans:
                self._plans[group] = _plan(group, drawn)
            parts += [(group, each.columns(drawn)) for each in self._plans[group]]
        found: dict[Sampler, Moments] = {}
        for (group, columns), moments in zip(parts, _summed([x for _, x in parts]), strict=True):
            if columns.timings is not None:  # the device has finished, so this is no wait
                pairs = zip(moments, columns.timings.get(), strict=True)
                moments = [with_timings(*pair, self._shared.sides) for pair in pairs]
            found.update(zip((group.samplers[n] for n in columns.places), moments, strict=True))
        return [found[sampler] for sampler in self._shared.samplers]


def _plan(group: Group, drawn: Array) -> list[Fused | Unfused]:
    programs: dict[Form, dict[int, Program]] = defaultdict(dict)
    unfused = []
    for place, sampler in enumerate(group.samplers):
        program = Program()
        try:
            rows = group.rows_of(place, Rows(program, range(len(drawn))))
            payoff, controls, events, timings = sampler.variables(rows)
            names = [program.name(each) for each in (payoff, *controls, *events)]
            timed = [", ".join(map(program.name, timing)) for timing in timings]
        except Exception:  # of any kind, in a user's code; a true fault recurs on real arrays
            unfused.append(Unfused(group, place))
            continue
        kept = [f"keep({number}, {name});" for number, name in enumerate(names)]
        kept += [f"time({number}, {pair});" for number, pair in enumerate(timed)]
        form = Form(
            statements="\n  ".join([*program.statements, *kept]),
            constants=len(program.constants),
            table_length=sum(map(len, program.tables)),
            variables=len(names) + drawn.shape[1] - 1,  # a pair adds the variance within it
            joint=1 + len(controls),
            timings=len(timings),
            periods=sampler.periods if timings else 0,
        )
        programs[form][place] = program
    return [*(Fused(form, each, drawn) for form, each in programs.items()), *unfused]


def _summed(parts: Sequence[Columns]) -> list[list[Moments]]:
    samples = parts[0].values.shape[-1]
    size = min(BLOCK, samples)
    blocks = samples // size
    edges = np.cumsum([0, *(len(part.places) * blocks * part.width for part in parts)]).tolist()
    out, kernel = cupy.empty(edges[-1]), _kernel(MOMENTS, "moments", STRANDS=STRANDS)
    for part, first in zip(parts, edges, strict=False):
        numbers = samples, *map(np.int32, (size, part.values.shape[1], part.joint))
        kernel((len(part.places) * blocks,), (STRANDS,), (out[first:], part.values, *numbers))
    pieces = np.split(out.get(), edges[1:-1])
    return [
        [_moments(own, part, size) for own in piece.reshape(-1, blocks, part.width)]
        for part, piece in zip(parts, pieces, strict=True)
    ]


def _moments(numbers: Array, part: Columns, size: int) -> Moments:
    blocks, count, joint = len(numbers), part.values.shape[1], part.joint
    mean, scatter, strands = np.split(numbers, [count, count + joint * joint], axis=1)
    return Moments(
        np.full(blocks, size),
        mean,
        scatter.reshape(blocks, joint, joint),
        strands.reshape(blocks, joint, STRANDS),
    )


@cache
def _kernel(source: str, name: str, **macros: Any) -> Any:
    """Products are rounded before they are added, as NumPy's are."""
    defined = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    return cupy.RawKernel(defined + source, name, options=("--fmad=false",))
