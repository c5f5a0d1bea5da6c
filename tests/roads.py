"""Scenarios of users who follow a file of tracks."""

from pathlib import Path

import pytest
from support import emulate, model

ROAD = "time,user,x,y\n0,car,0,0\n50,car,1000,0\n100,car,0,0\n"  # from bs0 to bs1 and back, at 20 m/s
TWO_STATIONS = {"cells": 2, "radio": {"shadowing_db": 0}}
ENGINES = [model, pytest.param(emulate, marks=pytest.mark.emulation)]


def on_tracks(text, topology=TWO_STATIONS, **workload):
    Path("tracks.csv").write_text(text)
    mobility = {"file": str(Path("tracks.csv").absolute())}
    return {"schemes": ["edge:lru"], "topology": topology, "workload": {"mobility": mobility, **workload}}
