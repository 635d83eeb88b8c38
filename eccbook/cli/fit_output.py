"""What `eccbook fit` tells its user."""

from collections import Counter

from eccbook.cli.output import counted
from eccbook.notes import aligned
from eccbook.star.result import estimate
from eccbook.survey.run import Survey
from eccbook.survey.summary import Row

MOST_ROWS_SHOWN = 40
ORBIT_COLUMNS = ("planet", "period (d)", "amplitude (m/s)", "e", "ESS")


def report(survey: Survey) -> str:
    """The first rows of the summary, and a count of each outcome."""
    planets = max(len(row.evidence) for row in survey.rows) // 2  # each has ln Z and its error
    evidence_columns = [f"ln Z{n + 1}" for n in range(planets)]
    probability_columns = [f"P{n}" for n in range(planets + 1)]
    header = ["star", *ORBIT_COLUMNS, *evidence_columns, *probability_columns, "detected", "status"]
    shown = survey.rows[:MOST_ROWS_SHOWN]
    lines = aligned([header, *(_cells(row, planets) for row in shown)])
    if len(survey.rows) > len(shown):
        lines.append(f"... and {len(survey.rows) - len(shown)} more rows")

    stars = [row for row in survey.rows if row.planet in (1, None)]  # each star's first row
    count = Counter(row.status for row in stars)
    detected = sum(bool(row.detected) for row in stars)
    reused = f" ({survey.reused} finished earlier)" if survey.reused else ""
    lines += [
        "",
        "Medians, with 68% intervals. ln Zn is the log evidence for n planets against none.",
        "Pn is the probability of n planets, seen or not, if all were equally likely before.",
        f"{counted(len(stars), 'star')}{reused}: {count['ok']} ok, "
        f"{count['unconverged']} unconverged, {count['failed']} failed; "
        f"{detected} with a detected planet.",
    ]
    doubted = sum(bool(row.ghost) for row in stars)
    if doubted:
        lines.append(f"In {doubted}, marked ?, a fault of the instrument may pass for a planet.")
    return "\n".join(lines)


def _cells(row: Row, planets: int) -> list[str]:
    name = "".join(letter if letter.isprintable() else "?" for letter in row.star)
    no_evidence = [""] * planets
    no_probability = [""] * (planets + 1)
    if row.planet is None:  # the star failed
        no_orbit = [""] * len(ORBIT_COLUMNS)
        return [name, *no_orbit, *no_evidence, *no_probability, "", row.status]
    orbit = [
        str(row.planet),
        estimate(row.period, row.period_low, row.period_high),
        estimate(row.amplitude, row.amplitude_low, row.amplitude_high),
        estimate(row.eccentricity, row.eccentricity_low, row.eccentricity_high),
        f"{row.ess:.0f}",
    ]
    if row.planet > 1:  # the first planet's row has said what is true of the star
        return ["", *orbit, *no_evidence, *no_probability, "", ""]
    evidence = [f"{value:.1f}" for value in row.evidence[::2]]
    evidence += no_evidence[len(evidence) :]
    probability = [f"{value:.2f}" for value in row.probabilities]
    probability += no_probability[len(probability) :]
    detected = f"{row.detected_planets}?" if row.ghost else str(row.detected_planets)
    return [name, *orbit, *evidence, *probability, detected, row.status]
