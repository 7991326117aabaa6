"""Python's advice in R's spelling: ``drop=['id']`` becomes ``drop = "id"``."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable

from localko._runtime.arrays import Array
from localko.filter import local_knockoffs
from localko.r.wire import strings
from localko.readers.genotypes.genotypes import read_genotypes
from localko.readers.tables.read import read_table
from localko.regions.learn import Learn
from localko.simulate.calibration import calibrate

_OPTIONS = {"n_states"}.union(
    *(
        inspect.signature(function).parameters
        for function in (local_knockoffs, calibrate, read_table, read_genotypes, Learn)
    )
)
_FUNCTIONS = {
    "By": "by",
    "Ball": "ball",
    "Learn": "learn",
    "Gaussian": "gaussian_sampler",
    "GenotypeHMM": "hmm_sampler",
    "MarkovChain": "markov_sampler",
    "HiddenMarkov": "markov_sampler",
}
_PHRASES = {
    "y=(time, event)": "Surv(time, event)",
    "Genotypes.from_frame": "as_genotypes",
    "genotypes.with_principal_components(": "with_principal_components(genotypes, ",
    "genotypes.with_families()": "with_families(genotypes)",
    "result.save(": "save_result(fit, ",
    "result.save": "save_result",
    "result.at(": "at(fit, ",
    "result.plot(": "plot(fit, ",
    "result.effects": "fit$effects",
    "result.differences": "fit$differences",
    "result.diagnostics": "fit$diagnostics",
    "result.signals": "fit$signals",
    "result.signal_effects": "fit$signal_effects",
    "result.table": "fit$table",
}
_SYMBOLS = {
    "True": "TRUE", "False": "FALSE", "None": "NULL", "=": " = ", ": ": " = ",
    "[": "c(", "]": ")", "{": "list(", "}": ")",
}  # fmt: skip

# An apostrophe follows a letter, so it opens no quotation.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_INNER = rf"""(?:{_QUOTED}|[^'"()\[\]{{}}])"""
_BRACKETED = rf"[(\[{{](?:{_INNER}|[(\[{{]{_INNER}*[)\]}}])*[)\]}}]"
_FUNCTION = rf"(?:lk\.)?(?:samplers\.)?(?P<function>{'|'.join(_FUNCTIONS)})(?=\()"
_CALL = rf"(?:lk\.)?(?:samplers\.)?(?:{'|'.join(_FUNCTIONS)})(?=\(){_BRACKETED}"
_VALUE = rf"{_QUOTED}|{_CALL}|{_BRACKETED}|\w+"
_ADVICE = re.compile(
    rf"(?P<quoted>{_QUOTED})"
    r"""|y=(?:\(time, "(?P<event>.*?)"\)(?= \(--)|"(?P<case>.*?)"(?= \(--))"""
    r"|(?P<flag>\s+\(--[^()]*\))"
    rf"|(?:lk\.)?(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|(?<![\w#=-])(?:{_CALL}|(?:{'|'.join(sorted(_OPTIONS))})=(?!=)(?:{_VALUE})?)"
)
_TOKEN = re.compile(
    rf"\[(?P<only>{_QUOTED})\]|(?P<text>{_QUOTED})|{_FUNCTION}"
    r"|\b(?:True|False|None)\b|: |[=\[\]{}]"
)


def in_r(message: str) -> str:
    """``message`` with its options and calls as R writes them. Quoted text stays as it is."""
    return _ADVICE.sub(_advice, message)


def messages(texts: Iterable[str]) -> Array:
    """Notes or warnings, as a character vector in R's spelling."""
    return strings(map(in_r, texts))


def _advice(found: re.Match[str]) -> str:
    if found["quoted"]:
        return found[0]
    if found["event"]:
        return f"Surv(time, {found['event']})"
    if found["case"]:
        return f"({found['case']}) ~ features"
    if found["flag"]:
        return ""
    if found["phrase"]:
        return _PHRASES[found["phrase"]]
    return _TOKEN.sub(_token, found[0]).removesuffix(" = ")


def _token(found: re.Match[str]) -> str:
    if text := found["only"] or found["text"]:
        return text if '"' in text else f'"{text[1:-1]}"'
    return _FUNCTIONS[found["function"]] if found["function"] else _SYMBOLS[found[0]]
