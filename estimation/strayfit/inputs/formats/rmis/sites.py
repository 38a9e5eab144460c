"""Which stock each of RMIS's location codes belongs to."""

import numpy as np
import pandas as pd

from strayfit.inputs.ledger import FILE, Ledger, without_repeats
from strayfit.inputs.searching import Parts
from strayfit.inputs.stocks import StockNames
from strayfit.support.errors import InputError


def site_code(text: str) -> str:
    """One spelling of a code. Codes are positional, and format 5.0 writes ^ for a blank."""
    return text.replace("^", " ").rstrip().upper()


class Sites:
    """The user's site-to-stock table. A site is a name, a code, or a code's start and `*`."""

    def __init__(self, sites: pd.DataFrame | None, locations: pd.DataFrame | None) -> None:
        pairs = [] if sites is None else zip(sites["site"], sites["stock"], strict=True)
        self._stock_of = {site_code(site): stock for site, stock in pairs}
        self._starts = sorted((s for s in self._stock_of if s.endswith("*")), key=len, reverse=True)
        self._names: dict[str, list[str]] = {}
        if locations is not None:
            for code, name in zip(locations["location_code"], locations["name"], strict=True):
                self._names.setdefault(site_code(code), []).append(name)

    @classmethod
    def of(cls, parts: Parts, ledger: Ledger) -> "Sites":
        """With one name for each stock, since homes and strata are told apart by it."""
        sites, locations, stocks = (
            pd.concat(parts[key], ignore_index=True) if key in parts else None
            for key in ("sites", "locations", "stocks")
        )
        if sites is None:
            return cls(None, locations)
        if stocks is None:
            names = StockNames.found_in(sites, ledger, [])
        else:
            names = StockNames(stocks.drop_duplicates("stock"), ledger)
        sites["stock"] = [names.find(stock) or stock for stock in sites["stock"]]
        keyed = sites.assign(site=sites["site"].map(site_code))
        return cls(without_repeats("sites", keyed, ["site"], ledger), locations)

    def stocks(self, frame: pd.DataFrame, kind: str) -> pd.Series:
        """The stock of each row's `kind` of location, or '' where it has none."""
        codes, names = (frame[f"{kind}_location_{part}"] for part in ("code", "name"))
        if frame.empty:
            return codes
        index, distinct = pd.MultiIndex.from_arrays([codes, names]).factorize()
        if not self._stock_of:
            listed = "; ".join(f"{code} ({name})" for code, name in distinct[:8])
            remedy = f"Add a `sites` table with columns site and stock. Sites include: {listed}."
            raise InputError("RMIS sites are not stocks.", remedy, file=frame[FILE].iloc[0])
        found = np.array([self._stock(code, name) for code, name in distinct], dtype=object)
        return pd.Series(found[index], index=frame.index, dtype=object)

    def placed(self, table: str, frame: pd.DataFrame, kind: str, ledger: Ledger) -> pd.DataFrame:
        """The rows whose location is some stock's, with that `stock`."""
        frame = frame.assign(stock=self.stocks(frame, kind))
        return without_unplaced(table, frame, frame[f"{kind}_location_code"], ledger)

    def _stock(self, code: str, name: str) -> str:
        key = site_code(code)
        names = [site_code(text) for text in [name, *self._names.get(key, [])]]
        starts = [start for start in self._starts if key and key.startswith(start[:-1])]
        return next((self._stock_of[k] for k in [key, *names, *starts] if k in self._stock_of), "")


def without_unplaced(
    table: str, frame: pd.DataFrame, codes: pd.Series, ledger: Ledger
) -> pd.DataFrame:
    """Set aside the rows with no `stock`, naming their commonest location `codes`."""
    unplaced = frame["stock"] == ""
    commonest = codes[unplaced].value_counts().index[:5]
    reason = f"site not in the `sites` table (most often {', '.join(commonest)})"
    return ledger.set_aside(table, frame, unplaced, reason)
