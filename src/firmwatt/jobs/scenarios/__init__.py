"""A site's scenarios for a day, and the scores of the models that draw them."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, Option

JOB = Job(
    name="scenarios",
    plan=Command(
        "scenarios",
        "How might tomorrow turn out?\n\nWith --out, write the scenarios as tables.",
        (
            the.DAY,
            Option(
                "model", "--model", str, None, "Default: the site's, else copula.", "copula|analogues|arma",
                site_key="scenarios.model",
            ),
            Option(
                "count", "--count", int, None, "How many to draw. Default: the site's, else 1000.",
                site_key="scenarios.count",
            ),
            Option("score_days", "--score-days", int, 0, "Also score every model on the N days before.", "N"),
            the.SEED,
        ),
        activity="Scoring",
    ),
    reads=the.DAY_AHEAD | the.DRAWS | the.when("with dated prices", *the.PRICES),
    has_tables=False,
)  # fmt: skip
