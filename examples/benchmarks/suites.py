"""Named lists of cases. A family's own name stands for all that best_known.csv lists of it."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from cases import GENERATED, LISTED_AS, PUBLIC, best_known
from source import CaseError

_SOLOMON = [
    f"{series}{number:02}"
    for series, count in {"C1": 9, "C2": 8, "R1": 12, "R2": 11, "RC1": 8, "RC2": 8}.items()
    for number in range(1, count + 1)
]
_NO_VALUE_AT_50 = "R207", "R208", "RC208"
# A word with a colon names the family of the words that follow it.
_LISTS = {
    "generated": "assignment:10x100 routing:25 timetable:12-5-150 lot_sizing:12x12",
    "house-rules": """quotas:200x20 resources:400x20 makespan:400x30 jobshop:20x6 batches:60x24
        cables:40x200 theatres:150x5""",
    "gap": "gap:c20200 d05100 d10200 d20200 d20400 e20200 e40400 d30900",
    "gap-large": "gap:c801600 d201600 d801600 e801600",
    "packing": """binpacking:Falkenauer_u250_00 Falkenauer_t120_00
        cuttingstock:Waescher_TEST0005 Falkenauer_u1000_00 binconflicts:BPPC_6_5_8 BPPC_1_6_8
        vectorpacking:class1_120_3_0 classC_60_3_0 colouring:queen9_9 DSJC125.5""",
    "location": """pmedian:pmedcap20 SJC3a singlesource:yang_30-200-1 i300_1
        facility:capa_8000 capb_5000""",
    "planning": """commitment:rts_gmlc-2020-01-27 ca-Scenario400_reserves_5
        rostering:Instance8 Instance12 tardiness:wt40.21 wt40.86
        sslp:sslp_15_45_10 sslp_10_50_100 design:c37 c49""",
    "fleets": """cvrp:A-n80-k10 X-n101-k25 cvrp_two_index:A-n45-k7 X-n101-k25 pickup:lr104 lr202
        orienteering:p4.3.h p7.4.l depots:n150m4s3 m4n500s0""",
    "proofs": """gap:d05100 e20100 pmedian:SJC2 singlesource:holmberg_p58
        cuttingstock:Waescher_TEST0005 rostering:Instance5 sslp:sslp_15_45_10 tardiness:wt40.21
        vrptw:RC102.50 R108.50 R103.100 cvrp:A-n45-k7""",
    "easy": """facility:cap124 pmedian:pmedcap01 design:c33 colouring:queen6_6
        cuttingstock:Schwerin1_BPP1 lotsizing:F1 F2 F5 X12118A""",
    # Where the four suites of `wide` have the family, this is their first case of it.
    "families": """gap:d20200 binpacking:Falkenauer_u250_00 cuttingstock:Waescher_TEST0005
        binconflicts:BPPC_6_5_8 vectorpacking:class1_120_3_0 colouring:queen9_9 pmedian:pmedcap20
        singlesource:yang_30-200-1 facility:capa_8000 lotsizing:G57
        commitment:rts_gmlc-2020-01-27 rostering:Instance8 tardiness:wt40.21 sslp:sslp_15_45_10
        design:c37 vrptw:R104.50 cvrp:A-n80-k10 cvrp_two_index:A-n45-k7 pickup:lr104
        orienteering:p4.3.h depots:n150m4s3 jinghu:30-29-300""",
    "solomon50": " ".join(f"vrptw:{name}.50" for name in _SOLOMON if name not in _NO_VALUE_AT_50),
    "solomon100": " ".join(f"vrptw:{name}.100" for name in _SOLOMON),
}
_LISTS["wide"] = " ".join(_LISTS[part] for part in ("packing", "location", "planning", "fleets"))


def _spelled_out(text: str) -> list[str]:
    names, family = [], ""
    for word in text.split():
        named, _, instance = word.rpartition(":")
        family = named or family
        names.append(f"{family}:{instance}")
    return names


SUITES = {name: _spelled_out(text) for name, text in _LISTS.items()}


def expand(names: Iterable[str], data: Path | None) -> list[str]:
    """The cases that these suites, families and cases name, each once."""
    cases = []
    for name in names:
        family, colon, _ = name.partition(":")
        if name in SUITES:
            cases += SUITES[name]
        elif colon and (family in PUBLIC or family in GENERATED):
            cases.append(name)
        elif name in PUBLIC:
            listed = [key[1] for key in best_known(data) if key[0] == LISTED_AS.get(name, name)]
            if not listed:
                raise CaseError(f"{name} needs --data, with a best_known.csv that lists its cases")
            cases += [f"{name}:{instance}" for instance in listed]
        else:
            raise CaseError(f"{name!r} is neither a suite nor FAMILY:INSTANCE; see --help")
    return list(dict.fromkeys(cases))
