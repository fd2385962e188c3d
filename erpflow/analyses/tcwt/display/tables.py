"""Build the report's tables of t-CWT classifiers."""

import xarray as xr

from erpflow.analyses.tcwt.stored_test_findings import hotelling_table
from erpflow.analyses.tcwt.tables import has_equal_priors, subjects_table
from erpflow.engine.tables import labels
from erpflow.report.markup import Block
from erpflow.report.number_format import count, in_per_cent, number, p_value
from erpflow.report.table import Column, table


def classification(result: xr.Dataset, step: str) -> Block:
    """Tabulate each subject's held-out error rates and AUC, and the biased error rate."""
    frame, levels = subjects_table(result), labels(result, "level")
    alpha = result.attrs["alpha"]
    columns = [Column("subject", "Subject"), Column("n_scored", "Trials scored", count)]
    for level in levels if len(levels) > 1 else ():
        columns.append(Column(f"error_rate: {level}", f"Errors, {level} (%)", in_per_cent))
        columns.append(Column(f"error_p: {level}", f"p, {level}", p_value))
    columns += [
        Column("error_rate", "Errors, total (%)", in_per_cent),
        Column("chance_rate", "Chance (%)", in_per_cent),
        Column("error_p", "p, total", p_value),
        Column("auc", "AUC", "{:.3f}".format),
        Column("error_rate_biased", "Biased errors (%)", in_per_cent),
    ]
    caption = "Each p is one-sided and binomial, and is not corrected across subjects. "
    if len(levels) > 1 and has_equal_priors(result):
        caption += "With equal priors, the total's p tests the mean of the two classes' rates. "
    elif len(levels) > 1:
        caption += "Chance is the error rate of always choosing the larger class. "
    caption += (
        f"Rows are shaded where the total's p is at most {alpha:g}. Biased errors are those of "
        "the training trials, and are no evidence; all else is held out."
    )
    if within := result.attrs.get("blocks"):
        caption += f" The rates and the AUC compare the classes within each {' and '.join(within)}."
    frame["found"] = frame["error_p"] <= alpha
    return table(
        frame, columns, caption=caption, source=f"tables/{step}_subjects.csv", flag="found"
    )


def classifier_tests(result: xr.Dataset, step: str) -> Block:
    """Tabulate each model's tests, and its numbers of outliers, features and components."""
    frame = subjects_table(result).dropna(subset="n_features")
    columns = [
        Column("subject", "Subject"),
        Column("hotelling_t2", "Hotelling T²", number),
        Column("hotelling_p", "Hotelling p", p_value),
        Column("randomisation_p", "Randomisation p", p_value),
        Column("tmax", "tmax", number),
        Column("tmax_critical", "Critical tmax", number),
        Column("tmax_p", "tmax p", p_value),
        Column("n_outliers", "Outliers", count),
        Column("n_features", "Extrema", count),
        Column("n_components", "Components", count),
        Column("n_selected", "Selected", count),
    ]
    caption = "T² tests the later half of each class, in components chosen on the earlier half."
    if "tmax" in frame:
        caption += (
            " The randomisation test extracts the features anew for each relabelling; tmax is the "
            "largest |t| in the scalograms."
        )
    if "spatial_filter" in result:
        caption += (
            " T², the randomisation test and the counts of extrema and components are those of the "
            "spatial filters' outputs, and tmax is that of the channels."
        )
    caption += " An empty cell means that the test could not run."
    shown = [column for column in columns if column.name in frame]
    return table(frame, shown, caption=caption, source=f"tables/{step}_subjects.csv")


def hotelling_tests(result: xr.Dataset, step: str) -> Block:
    """Tabulate Hotelling's tests on the components of a stored t-CWT model."""
    frame, alpha = hotelling_table(result), result.attrs["alpha"]
    columns = [
        Column("subject", "Subject"),
        Column("n_units", f"{result.attrs['sampling_unit'].capitalize()}s", count),
        Column("n_available", "Components", count),
        Column("n_tested", "Tested", count),
        Column("mahalanobis", "Distance", number),
        Column("hotelling_t2", "T²", number),
        Column("hotelling_f", "F", number),
        Column("hotelling_df", "Error df", count),
        Column("hotelling_p", "p", p_value),
    ]
    caption = (
        "The first degrees of freedom of F are the number of tested components. Rows are shaded "
        f"where p is at most {alpha:g}. An empty cell means that the test could not run."
    )
    if len(frame) > 1:
        caption += " The p-values are not corrected across subjects."
    frame["found"] = frame["hotelling_p"] <= alpha
    return table(
        frame, columns, caption=caption, source=f"tables/{step}_hotelling.csv", flag="found"
    )
