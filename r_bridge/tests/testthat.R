library(testthat)
library(localko)

# Without Python's localko, only the tests that need none are run.
if (localko_available()) test_check("localko") else test_check("localko", filter = "offline")
