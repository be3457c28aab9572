"""A deck's hydro plants: the register, with its overrides and expansions applied."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from hydrogym.importers.draft import Draft, find
from hydrogym.importers.newave.deck import Deck
from hydrogym.support.arrays import Floats

REPLACED = {
    "VAZMIN": "vazao_minima_historica",
    "TEIF": "teif",
    "IP": "ip",
    "PRODESP": "produtibilidade_especifica",
    "PERDHIDR": "perdas",
    "NUMCNJ": "numero_conjuntos_maquinas",
}
BY_SET = {"NUMMAQ": "maquinas_conjunto", "POTEFE": "potencia_nominal_conjunto"}
VOLUMES = {"VOLMIN": "volume_minimo", "VOLMAX": "volume_maximo"}
USUAL_FILL = 0.65


class Plant:
    """Arrays are by month of the study. Volumes are in hm3, and flows in m3/s."""

    def __init__(self, draft: Draft, deck: Deck, listed: Any) -> None:
        self.code, self.name, self.gauge = listed.codigo_usina, listed.nome_usina, listed.posto
        self._deck, self.register = deck, deck.table("hidr", "cadastro").loc[self.code].to_dict()
        self.area = deck.areas[deck.rows("ree", "rees", codigo=listed.ree)[0].submercado]
        found = (
            deck.file("modif").modificacoes_usina(self.code)
            if listed.usina_modificada and find(deck.folder, "modif")
            else None
        )
        changes = [(type(each).__name__, each.data) for each in found or () if each.data]
        timed = [(kind, data) for kind, data in changes if not self._override(kind, data)]

        self.floor, self.size = self.register["volume_minimo"], self.register["volume_maximo"]
        self.initial = self._volume(listed.volume_inicial_percentual, "%")
        usual = {"VMAXT": self.size, "VMINT": self.floor, "VAZMINT": self.register["vazao_minima_historica"]}
        by_month = {kind: np.full(len(deck.months), float(value)) for kind, value in usual.items()}
        by_month["CFUGA"] = np.full(len(deck.months), self.register["canal_fuga_medio"])
        for kind, (month, year, value, *unit) in (each for each in timed if each[0] in by_month):
            if str(year).strip() != "POS":
                since = deck.months[0] if str(year).strip() == "PRE" else datetime(int(year), month, 1)
                by_month[kind][deck.during(since)] = (
                    self._volume(value, unit[0]) if kind in ("VMAXT", "VMINT") else value
                )
        draft.left_out += [
            f"The override {kind} of {self.name}." for kind in sorted({each for each, _ in timed} - set(by_month))
        ]
        if np.ptp(by_month["CFUGA"]):
            draft.left_out.append(f"How the tailrace of {self.name} changes by month; its mean is used.")
        self.capacity, self.minimum, self.least_outflow, tailrace = by_month.values()
        self._tailrace = tailrace.mean()
        self.withdrawal = -deck.monthly("dsvagua", "desvios", 0.0, codigo_usina=self.code)
        self._expand(listed.usina_existente, any(kind == "NUMMAQ" for kind, _ in changes))
        self.minimum = np.minimum(self.minimum, self.capacity)

    def _override(self, kind: str, data: list[Any]) -> bool:
        """Whether the change is one to the register."""
        if kind in REPLACED:
            self.register[REPLACED[kind]] = data[0]
        elif kind in BY_SET:
            self.register[f"{BY_SET[kind]}_{data[1]}"] = data[0]
        elif kind in VOLUMES:
            self.register[VOLUMES[kind]] = self._volume(*data[:2])
        return kind in REPLACED | BY_SET | VOLUMES

    def _volume(self, value: float, unit: str) -> float:
        least, most = self.register["volume_minimo"], self.register["volume_maximo"]
        return least + value / 100 * (most - least) if "%" in unit else value

    def _expand(self, status: str, has_stated_machines: bool) -> None:
        deck, register = self._deck, self.register
        works = deck.rows("exph", "expansoes", codigo_usina=self.code) if status != "EX" else []
        machines = np.zeros((len(deck.months), 5))
        for work in (each for each in works if pd.notna(each.data_entrada_operacao)):
            machines[
                deck.during(work.data_entrada_operacao), int(np.nan_to_num(work.conjunto_maquina_entrada, nan=1)) - 1
            ] += 1
        if status != "NE":
            sets = range(1, 6)
            there = np.array(
                [
                    register[f"maquinas_conjunto_{each}"] * (each <= register["numero_conjuntos_maquinas"])
                    for each in sets
                ]
            )
            machines += there if has_stated_machines else np.maximum(there - machines[-1], 0)
        available = (1 - register["teif"] / 100) * (1 - register["ip"] / 100)
        self.most_flow, self.most_mw = (
            available * machines @ [register[f"{rating}_nominal_conjunto_{each}"] for each in range(1, 6)]
            for rating in ("vazao", "potencia")
        )
        for work in (each for each in works if pd.notna(each.data_inicio_enchimento)):
            months = max(int(work.duracao_enchimento), 1)
            is_unbuilt = ~deck.during(work.data_inicio_enchimento + pd.DateOffset(months=months))
            self.capacity[is_unbuilt], self.least_outflow[is_unbuilt], self.initial = self.floor, 0.0, self.floor
            is_filling = is_unbuilt & deck.during(work.data_inicio_enchimento)
            self.withdrawal += is_filling * self.floor * (1 - work.volume_morto / 100) / (months * 2.63)

    @property
    def stores(self) -> bool:
        """Whether it keeps water from month to month."""
        return self.register["tipo_regulacao"] == "M" and self.capacity.max() > self.floor

    def level(self, volume: Floats | float) -> Floats:
        return polyval(volume, [self.register[f"a{power}_volume_cota"] for power in range(5)])

    def head(self, volume: Floats | float) -> Floats:
        gross, loss = self.level(volume) - self._tailrace, self.register["perdas"]
        return gross * (1 - loss / 100) if self.register["tipo_perda"] == 1 else gross - loss

    def surface(self, volume: float) -> float:
        return max(
            float(polyval(self.level(volume), [self.register[f"a{power}_cota_area"] for power in range(5)])), 0.0
        )

    @property
    def usual_mw_per_m3s(self) -> float:
        usual = self._volume(100 * USUAL_FILL, "%") if self.stores else self.register["volume_referencia"] or self.size
        return max(self.register["produtibilidade_especifica"] * float(self.head(usual)), 0.0) * bool(
            self.most_flow.any()
        )
