"""What a design calculation accepts. The limits are far outside practice: they catch slips."""

from calib.errors import SettingsError

# argument: (lowest, highest, what to say)
LIMITS: dict[str, tuple[float, float, str]] = {
    "length_m": (1e-3, 1e7, "The length must be between 1 mm and 10,000 km"),
    "flow_lps": (1e-9, 1e8, "The flow must be above zero and under 100,000 m³/s"),
    "diameter_mm": (0.1, 1e5, "The diameter must be between 0.1 mm and 100 m"),
    "sdr": (3, 200, "The SDR, outside diameter over wall, must be between 3 and 200, such as 11"),
    "wall_mm": (0, 1e4, "The wall's thickness must be between 0 and 10 m"),
    "head_loss_m": (1e-12, 1e9, "The head loss must be above zero, and finite"),
    "depth_m": (1e-4, 100, "The depth must be between 0.1 mm and the diameter"),
    "c": (1, 1000, "C must be between 1 and 1000; real mains have 40 to 160"),
    "e_mm": (0, 1e3, "The roughness e must be between 0 and 1 m"),
    "n": (1e-4, 1, "Manning's n must be between 0.0001 and 1; real pipes have 0.009 to 0.03"),
    "age_yr": (0, 500, "The age must be between 0 and 500 years"),
    "k": (0, 1e9, "K must be zero or more, and finite"),
    "temperature_c": (0, 99, "The temperature must be between 0 and 99 °C (32 and 210 °F)"),
    "cost_per_m": (0, 1e15, "A pipe's cost must be zero or more, and finite"),
    "energy_price": (0, 1e15, "The energy price must be zero or more, and finite"),
    "efficiency": (0.01, 1, "The efficiency is a fraction from 0.01 to 1, such as 0.75"),
    "years": (1, 500, "The years must be between 1 and 500"),
    "discount_rate": (-0.2, 0.99, "The discount rate is a fraction, such as 0.04 for 4%"),
    "hours_per_year": (0, 8784, "The hours per year must be between 0 and 8784"),
    "static_head_m": (-1e4, 1e4, "The static head must be within 10 km of zero"),
    "within_pct": (0.01, 100, "The precision is a percentage above 0 and up to 100, such as 10"),
}


def check(**arguments: float | None) -> None:
    """Raise SettingsError for the first argument that is given and outside its limits."""
    for name, value in arguments.items():
        lowest, highest, advice = LIMITS[name]
        if value is not None and not lowest <= value <= highest:
            raise SettingsError(f"{advice}.{_strickler(value) if name == 'n' else ''}")


def _strickler(n: float) -> str:
    if not 10 <= n <= 200:
        return ""
    return (
        f" {n:g} looks like Strickler's coefficient, which is 1/n: give n = {1 / n:.4g}. "
        "If it is a Hazen-Williams C, give it as that."
    )
