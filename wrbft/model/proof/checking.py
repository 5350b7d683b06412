"""Answers a model's question with z3."""

from dataclasses import replace

from wrbft.model.catalogue import Model
from wrbft.model.process import Settings, Verdict
from wrbft.model.proof import counting, syntax, voting
from wrbft.model.proof.induction import Induction
from wrbft.model.proof.solving import Session
from wrbft.model.proof.system import System


def check(model: Model, settings: Settings) -> Verdict:
    session = Session(model.name, settings)
    system = System(syntax.parse(model.module, settings), model)
    if model.code:
        prove = counting.check if model.code == "quorum" else voting.check
        verdict = prove(system, model, session)
    else:
        verdict = Induction(system, model, session).check()
    return replace(verdict, obligations=session.obligations)
