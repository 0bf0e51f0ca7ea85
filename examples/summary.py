"""A summary in which each sentence is left out, clipped to its first clause, or given whole."""

import numpy as np

import rba_model as rba

sentences = [
    "The council approved the bridge, which will carry trams across the river.",
    "The bridge will open in spring, if the river stays low.",
    "Shops fear the roadworks, and want the council to pay for lost trade.",
    "Trams will run every ten minutes, from the station to the shops.",
    "The mayor praised the council, then left for lunch.",
]
credit = {"bridge": 5, "council": 2, "trams": 4, "river": 1, "spring": 3, "shops": 3, "trade": 2}

# Level 1 shows a sentence's first clause, and level 2 all of it.
level = np.array(
    [
        [1 if word in text.lower().split(",")[0] else 2 * (word in text) for word in credit]
        for text in sentences
    ]
)
model = rba.Coverage(level, weights=list(credit.values()))
result = rba.Problem(model, budget=4, capacity=2).solve("milp")
for text, units in zip(sentences, result.allocation):
    if units:
        print(text if units == 2 else text.split(",")[0] + ".")
print(f"Credit {result.value:g} of {sum(credit.values())} ({result.status}).")
