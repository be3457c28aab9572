"""Transfers between areas."""

from hydrogym.dispatch.step import Step


def add(step: Step) -> None:
    for line in step.case.line:
        directions = (
            ("line_forward_mw", line.from_area, line.to_area, line.max_mw),
            ("line_reverse_mw", line.to_area, line.from_area, line.reverse_max_mw or line.max_mw),
        )
        for quantity, sender, receiver, limit in directions:
            sent = step.decide_by_load(quantity, line.name, high=limit[step.index])
            step.supply(sender, sent, -1.0)
            step.supply(receiver, sent, 1 - line.loss_share)
            step.charge(line.cost_per_mwh * step.over_hours(sent))
