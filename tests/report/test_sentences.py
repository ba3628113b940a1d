from dataclasses import replace

import pandas as pd
import pytest

from cgad.report.incidents import Incident, Incidents
from cgad.report.records import EVENT_COLUMNS, event_record, events_frame
from cgad.report.sentences import sentence, verdict
from cgad.results import FINDING_COLUMNS, LINK_COLUMNS, Event, Explanation
from cgad.results.wording import enumeration, moment, number


def event(start, end, causes, severity=5.0, ended_by="recovery", components=None, **more):
    ranking = pd.Series(causes, dtype=float)
    groups = pd.Series(components or {}, dtype=float)
    why = Explanation(ranking, ranking * 0, pd.DataFrame(columns=LINK_COLUMNS), groups)
    return Event(start, end, 4.0, start, end - 1, False, why, severity, ended_by, **more)


def merged(events, most=10):
    incidents = Incidents(most)
    for one in events:
        incidents.add([one])
    return incidents.count, [(i.first.start, i.last.end, i.severity) for i in incidents.kept()]


FLOW, FAN = {"flow": 9, "fan": 1}, {"fan": 9, "flow": 1}


def test_fragments_with_one_cause_merge_across_another_incident():
    events = [event(0, 9, FLOW), event(30, 35, FAN), event(60, 70, FLOW, 80), event(900, 905, FLOW)]
    assert merged(events) == (3, [(0, 70, 80), (30, 35, 5), (900, 905, 5)])
    assert merged(events, most=1) == (3, [(0, 70, 80)])


def test_a_long_incident_bridges_a_longer_pause_but_none_the_end_of_a_run():
    assert merged([event(0, 500, FLOW), event(900, 1400, FLOW)])[0] == 1
    assert merged([event(0, 500, FLOW), event(900, 905, FLOW)])[0] == 2
    assert merged([event(0, 500, FLOW, ended_by=None), event(501, 505, FLOW)])[0] == 2


def test_a_close_second_is_named_as_a_candidate():
    assert "The likely cause is flow." in verdict(event(0, 5, FLOW).explanation)
    close = event(0, 5, {"flow": 9, "fan": 8.5, "heat": 1})
    assert "No cause stands out: it may be flow or fan." in verdict(close.explanation)
    assert event_record(close)["candidates"] == ["flow", "fan"]


def test_components_are_shown_wherever_causes_are():
    grouped = event(0, 5, FLOW, components={"pump": 3, "cooler": 1})
    assert "The likely component is pump." in sentence(Incident.of(grouped))
    assert event_record(grouped)["components"] == {"pump": 3, "cooler": 1}
    assert events_frame([grouped])["component"].tolist() == ["pump"]


def test_an_ending_other_than_recovery_is_said():
    adapted = event(0, 5, FLOW, 81_234, "adaptation", absorbed=pd.Series({"flow": 6.21}))
    said = sentence(Incident.of(adapted))
    assert "severity 81000" in said and "did not recover" in said and "flow +6.21" in said
    assert events_frame([adapted])["absorbed"].tolist() == ["flow +6.21"]
    assert event_record(adapted)["absorbed"] == {"flow": 6.21}
    assert "readings stopped" in sentence(Incident.of(event(0, 5, FLOW, ended_by="missing")))


@pytest.mark.parametrize(
    ("kind", "observed", "lasts"),
    [("offset", 56.0, True), ("offset", 40.0, False), ("spike", 90.0, False)],
)
def test_a_fault_on_top_of_an_absorbed_offset_is_not_said_to_last(kind, observed, lasts):
    adapted = event(0, 5, FLOW, ended_by="adaptation", absorbed=pd.Series({"flow": 6.21}))
    found = pd.DataFrame(
        [("flow", kind, observed, 50.0, 0, "flow is off")], columns=FINDING_COLUMNS
    )
    why = replace(adapted.explanation, _findings=lambda: found)
    said = sentence(Incident.of(replace(adapted, explanation=why)))
    assert "flow +6.21" in said and ("did not recover" in said) == lasts


def test_released_columns_and_keys_come_first():
    extent = ["start", "end", "start_time", "end_time", "peak", "ongoing"]
    assert EVENT_COLUMNS[:11] == [
        *extent,
        *("cause", "cause_2", "cause_3", "link_source", "link_target"),
    ]
    assert list(event_record(event(0, 5, FLOW)))[:9] == [*extent, "causes", "affected", "links"]


@pytest.mark.parametrize(
    ("value", "against", "text"),
    [
        (52.137, 6.2, "52.1"),
        (298.3512, 0.2, "298.35"),
        (8000.0, 7990, "8000"),
        (-2.674e8, 3.4e7, "-267 million"),
        (292.0, 1e300, "292"),
        (1.234e-9, 0, "1.23e-09"),
        ("OPEN", 0, "'OPEN'"),
    ],
)
def test_a_number_shows_the_difference_that_matters(value, against, text):
    assert number(value, against) == text


def test_times_and_lists():
    time = pd.Timestamp("2025-03-05 21:04")
    assert (moment(time), moment(time, time), moment(7)) == ("2025-03-05 21:04", "21:04", "row 7")
    assert [enumeration("abcde"[:count]) for count in (1, 2, 5)] == [
        "a",
        "a and b",
        "a, b, c and 2 more",
    ]
