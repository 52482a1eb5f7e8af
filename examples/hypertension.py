"""A population: an invented trial of two drugs for blood pressure, of which the newer suits the young."""

import pandas as pd
from pydantic import Field

from simtrial import Population


class Hypertension(Population):
    """The fall in systolic pressure, in mmHg, by age and smoking."""

    crossover_age: float = Field(60, ge=30, le=80)
    """The age at which the two drugs do equally well."""

    def draw(self, count, rng):
        smoker = pd.Categorical(rng.choice(["no", "yes"], count, p=[0.75, 0.25]), categories=["no", "yes"])
        return pd.DataFrame({"age": rng.uniform(30, 80, count), "smoker": smoker})

    def means(self, patients):
        standard = 10.0 - 3 * (patients["smoker"] == "yes")
        benefit = 0.4 * (self.crossover_age - patients["age"])
        return pd.DataFrame({"standard": standard, "new": standard + benefit})

    def outcomes(self, means, rng):
        return means + rng.normal(0, 8, (len(means), 1))
