"""The masked likelihood ratio (Spector and Fithian): the default statistic."""
