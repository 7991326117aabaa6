"""FDR and power on real feature tables, with effects planted in each of two regions."""

import argparse
import time

import pandas as pd
from common import data_dir

import localko as lk

# Asked of most adults. Near-functions of each other are kept on purpose: weight, height, BMI and
# its bands; income and poverty.
NHANES = [
    "SurveyYr", "Gender", "Age", "Race1", "Education", "MaritalStatus", "HHIncomeMid", "Poverty",
    "HomeRooms", "HomeOwn", "Work", "Weight", "Height", "BMI", "BMI_WHO", "Pulse", "BPSysAve",
    "BPDiaAve", "DirectChol", "TotChol", "UrineVol1", "UrineFlow1", "Diabetes", "HealthGen",
    "DaysPhysHlthBad", "DaysMentHlthBad", "SleepHrsNight", "SleepTrouble", "PhysActive",
    "Alcohol12PlusYr", "Smoke100",
]  # fmt: skip
# The id, the outcome, a constant, what is mostly missing, and the arm, which determines `treat`.
NOT_ACTG = ["pidnum", "days", "cens", "zprior", "cd496", "arms"]


def load(name: str) -> tuple[pd.DataFrame, str, int]:
    """The complete rows of a table, the column that makes two regions, and effects to plant."""
    if name == "nhanes":
        table = lk.read_table(data_dir() / "nhanes" / "NHANESraw.csv.gz")
        return table[NHANES].dropna(), "Gender", 10
    if name == "actg175":
        table = lk.read_table(data_dir() / "actg175" / "ACTG175.csv")
        return table.drop(columns=NOT_ACTG), "treat", 8
    table = lk.read_table(data_dir() / "hiv" / "hiv_indinavir.csv")
    return table.drop(columns="log_resistance"), "P90.M", 20


def main() -> None:
    tables = ["nhanes", "actg175", "hiv"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--knockoffs", nargs="+", default=["auto", "gaussian"])
    parser.add_argument("--family", default="gaussian")
    parser.add_argument("--effect", type=float, help="per standard deviation; 5 s.e. by default")
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    for name in args.tables:
        X, by, n_effects = load(name)
        for knockoffs in args.knockoffs:
            start = time.process_time()
            calibration = lk.calibrate(
                X, regions=by, fdr=0.2, knockoffs=knockoffs, n_effects=n_effects, n_jobs=1,
                effect=args.effect, family=args.family, runs=args.runs, seed=args.seed,
            )  # fmt: skip
            seconds = (time.process_time() - start) / args.runs
            print(f"{name}, {X.shape[0]:,} x {X.shape[1]}: {seconds:.2f} CPU s a run")
            print(calibration, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
