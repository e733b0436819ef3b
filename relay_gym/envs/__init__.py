"""The Gymnasium and PettingZoo fronts of the simulator."""
