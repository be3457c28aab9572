"""A deck's subsystems, load blocks, exchanges and thermal plants."""

from typing import Any

import numpy as np
import pandas as pd

from hydrogym.importers.draft import Draft
from hydrogym.importers.newave.deck import Deck
from hydrogym.support.arrays import Floats

BLOCK_NAMES = {3: ("heavy", "medium", "light")}


def _blocks(deck: Deck) -> range:
    return range(1, deck.file("patamar").numero_patamares + 1)


def _by_block(deck: Deck, name: str, default: float | None = 1.0, **where: Any) -> Floats:
    return np.column_stack([deck.monthly("patamar", name, default, patamar=block, **where) for block in _blocks(deck)])


def areas(draft: Draft, deck: Deck) -> float:
    """Gives the highest price of a deficit."""
    shares = _by_block(deck, "duracao_mensal_patamares", None)
    shares /= shares.sum(axis=1, keepdims=True)
    names = BLOCK_NAMES.get(len(shares.T), [f"block {number}" for number in _blocks(deck)])
    for name, share in zip(names, shares.T, strict=True):
        draft.add("load_block", name, share=share.round(8))
    for code, name in deck.areas.items():
        tiers = [row for row in deck.rows("sistema", "custo_deficit", codigo_submercado=code) if row.corte > 0]
        if not tiers:
            draft.add("area", name)
            continue
        own = {"codigo_submercado": code}
        load = deck.monthly("sistema", "mercado_energia", **own) + deck.monthly("c_adic", "cargas", 0.0, **own)
        small = deck.monthly("sistema", "geracao_usinas_nao_simuladas", 0.0, **own)
        mw = load[:, None] * _by_block(deck, "carga_patamares", **own) - small[:, None]
        if (mw < 0).any():
            draft.left_out.append(f"What the small plants of {name} give above its load.")
        mean = (mw.clip(0) * shares).sum(axis=1)
        listed = [{"share": row.corte / sum(each.corte for each in tiers), "cost_per_mwh": row.custo} for row in tiers]
        factors = (mw.clip(0) / np.where(mean, mean, 1.0)[:, None]).round(6)
        draft.add("area", name, demand_mw=mean.round(2), demand_factors=factors, deficit_tiers=listed)
    draft.assumed.append("Small plants give the same in every load block, and are subtracted from the demand.")
    return float(deck.table("sistema", "custo_deficit").custo.max())


def lines(draft: Draft, deck: Deck) -> None:
    limits = deck.table("sistema", "limites_intercambio")
    for start, end, is_back, is_minimum in (
        limits[["submercado_de", "submercado_para", "sentido", "flag"]].drop_duplicates().to_numpy()
    ):
        where = {"submercado_de": start, "submercado_para": end, "sentido": is_back, "flag": is_minimum}
        start, end = (end, start) if is_back else (start, end)
        name = f"{deck.areas[start]} to {deck.areas[end]}"
        if is_minimum:
            draft.left_out.append(f"The least exchange from {name}.")
            continue
        factors = _by_block(deck, "intercambio_patamares", submercado_de=start, submercado_para=end)
        ends = {"from_area": deck.areas[start], "to_area": deck.areas[end]}
        most = deck.monthly("sistema", "limites_intercambio", **where)
        draft.add("line", name, **ends, max_mw=most, reverse_max_mw=0, block_factors=factors)


def thermal(draft: Draft, deck: Deck) -> float:
    """Gives the median cost of a MW."""
    offers = []
    for plant in deck.table("conft", "usinas").itertuples():
        if plant.usina_existente == "NC":
            continue
        least, most = _limits(draft, deck, plant)
        by_year = {row.indice_ano_estudo: row.valor for row in deck.rows("clast", "usinas", codigo_usina=plant.classe)}
        cost = np.array([by_year[month.year - deck.months[0].year + 1] for month in deck.months])
        for change in deck.rows("clast", "modificacoes", codigo_usina=plant.classe):
            cost[deck.during(change.data_inicio, change.data_fim)] = change.custo
        if most.any():
            taken = [each["name"] for each in draft.tables.get("thermal", ())]
            name = plant.nome_usina + (f" {plant.codigo_usina}" if plant.nome_usina in taken else "")
            draft.add(
                "thermal", name, area=deck.areas[plant.submercado], must_run_mw=least, max_mw=most, cost_per_mwh=cost
            )
            offers.append((cost.mean(), most.mean()))
    draft.assumed.append("Outage rates lower each plant's capacity, and are not drawn at random.")
    costs, sizes = np.array(sorted(offers)).T
    return float(costs[sizes.cumsum().searchsorted(sizes.sum() / 2)])


def _limits(draft: Draft, deck: Deck, plant: Any) -> tuple[Floats, Floats]:
    register, months = deck.rows("term", "usinas", codigo_usina=plant.codigo_usina), deck.months
    least, exists = {row.mes: row.geracao_minima for row in register}, plant.usina_existente == "EX"
    is_scheduled = months.year < months[0].year + (deck.settings.num_anos_manutencao_utes or 0)
    # A plant that is not simply there has only the power and the minimum that its expansions give it.
    figures = {
        "POTEF": np.full(len(months), register[0].potencia_instalada * exists),
        "GTMIN": exists * np.array([least[month.month if month.year == months[0].year else 13] for month in months]),
        "FCMAX": np.full(len(months), register[0].fator_capacidade_maximo),
        "TEIFT": np.full(len(months), register[0].teif),
        "IPTER": np.full(len(months), register[0].indisponibilidade_programada),
    }
    for change in deck.rows("expt", "expansoes", codigo_usina=plant.codigo_usina):
        if change.tipo in figures:
            figures[change.tipo][deck.during(change.data_inicio, change.data_fim)] = change.modificacao
        else:
            draft.left_out.append(f"The change {change.tipo} of {plant.nome_usina}.")
    in_repair = np.zeros(len(months))
    for work in deck.rows("manutt", "manutencoes", codigo_usina=plant.codigo_usina):
        days = pd.date_range(work.data_inicio, periods=int(work.duracao)).to_period("M")
        in_repair += (
            work.potencia
            * days.value_counts().reindex(months.to_period("M"), fill_value=0).to_numpy()
            / months.days_in_month.to_numpy()
        )
    in_service = np.where(is_scheduled, figures["POTEF"] - in_repair, figures["POTEF"] * (1 - figures["IPTER"] / 100))
    most = (in_service.clip(0) * figures["FCMAX"] / 100 * (1 - figures["TEIFT"] / 100)).round(2)
    return np.minimum(figures["GTMIN"], most), most
