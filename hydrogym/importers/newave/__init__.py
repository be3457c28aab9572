"""A Brazilian NEWAVE deck, plant by plant."""

from pathlib import Path

from hydrogym.importers.draft import Draft, understanding, unread
from hydrogym.importers.newave import power, water
from hydrogym.importers.newave.deck import Deck
from hydrogym.support.errors import require_extra

INDEXES = ("caso", "arquivos")


def convert(folder: Path, heads: bool = True) -> Draft:
    """Without `heads`, every plant has its output at 65% of its useful storage."""
    require_extra("inewave", "newave")
    with understanding(folder, "a NEWAVE deck"):
        deck = Deck(folder)
        draft = Draft(f"newave {deck.months[0]:%Y-%m}")
        discount = round((1 + deck.settings.taxa_de_desconto / 100) ** (-1 / 12), 10)
        time = {
            "start": deck.months[0].date(),
            "step": "month",
            "steps": len(deck.months),
            "discount_per_step": discount,
        }
        draft.tables["time"] = time
        deficit_price = power.areas(draft, deck)
        power.lines(draft, deck)
        water.add(draft, deck, deficit_price, power.thermal(draft, deck), heads)
    draft.left_out.append("The years before and after the study, and the settings of NEWAVE's own solver.")
    draft.left_out.append(f"These files: {', '.join(unread(folder, [*deck.stems_read, *INDEXES])) or 'none'}.")
    return draft
