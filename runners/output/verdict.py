"""The gate's verdict, as text, Markdown and JUnit XML."""

import math
import re
from typing import NamedTuple
from xml.etree import ElementTree

from runners.output.formats import Display, markdown, markdown_text
from runners.results.verdict import KINDS, Finding, Verdict, family
from simstudy.significance import POWER

SHOWN = 30
NOT_ALLOWED_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"


class Section(NamedTuple):
    title: str
    flagged: list[Finding]


def as_text(verdict: Verdict) -> str:
    lines = [_headline(verdict)]
    for section in _sections(verdict):
        lines.append(section.title)
        lines += [f"  {finding.cell}: {finding.metric} {finding.detail}" for finding in section.flagged]
    return "\n".join([*lines, *_remarks(verdict)])


def as_markdown(verdict: Verdict) -> str:
    parts = [f"## {markdown_text(_headline(verdict))}\n"]
    parts += [f"{markdown_text(remark)}\n" for remark in _remarks(verdict)]
    for section in _sections(verdict):
        if section.flagged:
            rows = [[finding.cell, finding.metric, finding.detail] for finding in section.flagged]
            parts.append(markdown(Display(section.title, ["cell", "metric", "finding"], rows, 3), "###"))
        else:
            parts.append(f"### {section.title}\n")
    return "\n".join(parts)


def as_junit(verdict: Verdict) -> str:
    root = ElementTree.Element("testsuites", name=_headline(verdict))
    for kind in KINDS:
        findings = verdict.of_kind(kind)
        failures = sum(map(verdict.fails, findings))
        attributes = {"name": kind, "tests": str(len(findings)), "failures": str(failures), "errors": "0"}
        suite = ElementTree.SubElement(root, "testsuite", attributes)
        for finding in findings:
            name = f"{finding.cell} {finding.metric}"
            case = ElementTree.SubElement(suite, "testcase", classname=f"{verdict.study}.{kind}", name=name)
            if verdict.fails(finding):
                ElementTree.SubElement(case, "failure", message=finding.detail, type=kind)
            elif not finding.passed:
                ElementTree.SubElement(case, "system-out").text = f"Warning: {finding.detail}"
        if kind == "regression":
            ElementTree.SubElement(suite, "system-out").text = "\n".join(_remarks(verdict))
    ElementTree.indent(root)
    body = re.sub(NOT_ALLOWED_IN_XML, "\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


def _headline(verdict: Verdict) -> str:
    outcome = "PASSED" if verdict.passed else "FAILED"
    return f"simstudy check {outcome}: {verdict.study}"


def _sections(verdict: Verdict) -> list[Section]:
    sections = []
    for kind in KINDS:
        findings = verdict.of_kind(kind)
        flagged = [finding for finding in findings if not finding.passed]
        outcome = "warning(s)" if kind == "speed" and not verdict.speed_fails else "failed"
        title = f"{kind}: {len(findings)} checked, {len(flagged)} {outcome}"
        if len(flagged) > SHOWN:
            title += f"; the first {SHOWN} are shown"
        sections.append(Section(title, flagged[:SHOWN]))
    return sections


def _remarks(verdict: Verdict) -> list[str]:
    worst: dict[str, float] = {}
    for finding in verdict.findings:
        if not math.isnan(finding.detectable):
            name = family(finding.metric)
            worst[name] = max(worst.get(name, 0), finding.detectable)
    sizes = []
    for name, size in worst.items():
        is_rate = name in ("cover", "power", "failure_rate")
        sizes.append(f"{name} {size:.3f}" if is_rate else f"{name} {size:.1%}")
    remarks = []
    if sizes:
        remarks.append(f"Smallest change detectable in any one cell, with {POWER:.0%} power: {', '.join(sizes)}.")
    return remarks + [f"Differs from the baseline: {change}" for change in verdict.changes]
