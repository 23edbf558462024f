from fiberwalk._types import Floats

def add_to_bins(
    values: Floats, bins: Floats, position: int, width: int, centre: float, low: float, high: float
) -> None: ...
