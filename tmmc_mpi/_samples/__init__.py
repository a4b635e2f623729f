"""Running a study: many samples of a disordered model in one job."""
