"""The gate's verdict, as text, JUnit XML and Markdown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from runners.gate.findings import KINDS, POWER, Finding, family
from runners.output.formats import Display, markdown, markdown_text

SHOWN = 30


@dataclass(frozen=True)
class Verdict:
    study: str
    findings: Sequence[Finding]
    changes: Sequence[str]
    speed_fails: bool

    def fails(self, finding: Finding) -> bool:
        return not finding.passed and (finding.kind != "speed" or self.speed_fails)

    @property
    def passed(self) -> bool:
        return not any(map(self.fails, self.findings))

    @property
    def headline(self) -> str:
        return f"simstudy check {'PASSED' if self.passed else 'FAILED'}: {self.study}"

    def _sections(self) -> list[tuple[str, list[Finding]]]:
        sections = []
        for kind in KINDS:
            own = [finding for finding in self.findings if finding.kind == kind]
            flagged = [finding for finding in own if not finding.passed]
            word = "warning(s)" if kind == "speed" and not self.speed_fails else "failed"
            more = f"; the first {SHOWN} are shown" * (len(flagged) > SHOWN)
            sections.append((f"{kind}: {len(own)} checked, {len(flagged)} {word}{more}", flagged[:SHOWN]))
        return sections

    def _remarks(self) -> list[str]:
        worst: dict[str, float] = {}
        for finding in self.findings:
            if not math.isnan(finding.detectable):
                worst[family(finding.metric)] = max(worst.get(family(finding.metric), 0), finding.detectable)
        sizes = [
            f"{name} {size:.3f}" if name in ("cover", "failure_rate") else f"{name} {size:.1%}"
            for name, size in worst.items()
        ]
        detectable = f"Smallest change detectable in any one cell, with {POWER:.0%} power: {', '.join(sizes)}."
        return [detectable] * bool(sizes) + [f"Differs from the baseline: {change}" for change in self.changes]

    def text(self) -> str:
        lines = [self.headline]
        for title, flagged in self._sections():
            lines += [title, *(f"  {finding.cell}: {finding.metric} {finding.detail}" for finding in flagged)]
        return "\n".join([*lines, *self._remarks()])

    def markdown(self) -> str:
        parts = [f"## {markdown_text(self.headline)}\n", *(f"{markdown_text(remark)}\n" for remark in self._remarks())]
        for title, flagged in self._sections():
            table = Display(title, ["cell", "metric", "finding"], [[f.cell, f.metric, f.detail] for f in flagged], 3)
            parts.append(markdown(table, "###") if flagged else f"### {title}\n")
        return "\n".join(parts)

    def junit(self) -> str:
        root = ElementTree.Element("testsuites", name=self.headline)
        for kind in KINDS:
            own = [finding for finding in self.findings if finding.kind == kind]
            counts = {"tests": str(len(own)), "failures": str(sum(map(self.fails, own))), "errors": "0"}
            suite = ElementTree.SubElement(root, "testsuite", {"name": kind, **counts})
            for finding in own:
                case = ElementTree.SubElement(
                    suite, "testcase", classname=f"{self.study}.{kind}", name=f"{finding.cell} {finding.metric}"
                )
                if self.fails(finding):
                    ElementTree.SubElement(case, "failure", message=finding.detail, type=kind)
                elif not finding.passed:
                    ElementTree.SubElement(case, "system-out").text = f"Warning: {finding.detail}"
            if kind == "regression":
                ElementTree.SubElement(suite, "system-out").text = "\n".join(self._remarks())
        ElementTree.indent(root)
        text = ElementTree.tostring(root, encoding="unicode")
        return (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            + re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", text)
            + "\n"
        )
