"""Density in the unit that people quote. A variable is a density if its `units` say so."""

import re
from collections.abc import Iterable

import xarray as xr

HECTARES = {"ha": 1.0, "km²": 100.0, "100 km²": 10_000.0}
SQUARE_KM = r"(km(2|²|\^2|\*\*2)|(sq\.?|square)(km|kilomet(re|er)s?))"
SPELLINGS = {"ha": "ha|hectares?", "km²": SQUARE_KM, "100 km²": f"100{SQUARE_KM}"}
# Forms of D that are stored without a unit of their own.
LIKE_D = ("D_typical", "D_first", "D_in_model")


def area_named(per: str) -> str:
    """Our spelling of a user's unit of area."""
    for area, pattern in SPELLINGS.items():
        if re.fullmatch(pattern, re.sub(r"[\s_]", "", str(per).lower())):
            return area
    raise ValueError(f"per must be 'ha', 'km2' or '100km2', not {per!r}.")


def readable_area(density: float, area: str) -> str:
    """The smallest area that holds at least one animal, at a density per `area`."""
    holding = (name for name, size in HECTARES.items() if density * size >= HECTARES[area])
    return next(holding, "100 km²")


def densities(data: xr.Dataset) -> dict[str, tuple[str, str]]:
    """For each variable that is a density, what it counts and the area that it is per."""
    found = {}
    for name, values in data.items():
        inherited = data["D"].attrs.get("units") if name in LIKE_D and "D" in data else None
        what, _, area = str(values.attrs.get("units", inherited)).rpartition(" per ")
        if what and area in HECTARES:
            found[str(name)] = what, area
    return found


def in_unit(data: xr.Dataset, per: str | None) -> xr.Dataset:
    """A copy with its densities per `per`, and its areas in it."""
    if per is None:
        return data
    area, found = area_named(per), densities(data)
    if not found:
        raise ValueError(f"per={per!r} does not apply: there is no density per unit of area here.")
    changed = {}
    for name, values in data.items():
        if name in found:
            what, old = found[str(name)]
            ratio, units = HECTARES[area] / HECTARES[old], f"{what} per {area}"
        elif (old := str(values.attrs.get("units"))) in HECTARES:
            ratio, units = HECTARES[old] / HECTARES[area], area
        else:
            continue
        changed[name] = values.copy(data=values.to_numpy() * ratio).assign_attrs(units=units)
    return data.assign(changed)


def factor(posterior: xr.Dataset, name: str, per: str | None) -> float:
    """What the stored density `name` is multiplied by."""
    if per is None:
        return 1.0
    area, found = area_named(per), densities(posterior)
    if name not in found:
        raise ValueError(f"per={per!r} does not apply to {name}, which is not a density.")
    return HECTARES[area] / HECTARES[found[name][1]]


def units_of(posterior: xr.Dataset, labels: Iterable[object], per: str | None = None) -> list[str]:
    """The unit of each of the labels, such as "D[2005]", or "" if it has none."""
    known = {str(name): str(values.attrs.get("units", "")) for name, values in posterior.items()}
    known |= {
        name: unit or known.get(name.removesuffix("_typical"), "") for name, unit in known.items()
    }
    for name, (what, area) in densities(posterior).items():
        known[name] = f"{what} per {area if per is None else area_named(per)}"
    return [known.get(str(label), known.get(str(label).partition("[")[0], "")) for label in labels]
