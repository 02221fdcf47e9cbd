"""Test results as JUnit XML, which CI services display."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from testbench.results import TestResult

_TAGS = {"fail": "failure", "error": "error", "skipped": "skipped"}


def junit_xml(results: Sequence[TestResult], notes: Sequence[str] = ()) -> str:
    """`notes` say what the run left out."""
    # Jenkins's schema allows `skipped` on a suite, but not on the root.
    root = Element("testsuites", {key: count for key, count in _counts(results).items() if key != "skipped"})
    for plan in dict.fromkeys(result.plan for result in results):
        own = [result for result in results if result.plan == plan]
        suite = SubElement(root, "testsuite", _counts(own), name=plan)
        for result in own:
            case = SubElement(
                suite, "testcase", classname=plan, name=result.name, time=f"{result.seconds:.3f}"
            )
            if result.verdict in _TAGS:
                text = result.explanation()
                SubElement(case, _TAGS[result.verdict], message=text.partition("\n")[0]).text = text
            SubElement(case, "system-out").text = "\n".join(map(str, result.measurements))
    if notes and len(root):
        SubElement(root[0], "system-out").text = "\n".join(notes)
    indent(root)
    xml = '<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, encoding="unicode") + "\n"
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", xml)  # XML cannot hold these


def _counts(results: Sequence[TestResult]) -> dict[str, str]:
    verdicts = [result.verdict for result in results]
    counts = (len(verdicts), verdicts.count("fail"), verdicts.count("error"), verdicts.count("skipped"))
    return dict(zip(("tests", "failures", "errors", "skipped"), map(str, counts), strict=True))
