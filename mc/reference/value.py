"""A price that needs no simulation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Value:
    price: float
    method: str
    approximation: str | None = None  # how the priced contract differs from the job's, if it does

    def approximating(self, kind: str) -> "Value":
        earlier = self.approximation and self.approximation.removesuffix(" approximation")
        kinds = f"{earlier}, {kind}" if earlier else kind
        return Value(self.price, self.method, f"{kinds} approximation")
