"""Problems for costly runs, fixed before `auto` was run on any of them."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingRegressor
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR


class Task(NamedTuple):
    objective: Callable  # of a trial
    objectives: int = 2
    is_tuning: bool = False


@functools.cache
def halves(name, most=None):
    """Standardised features and targets to train on, and as many to test on."""
    features, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(targets))[:most]
    features, targets = scale(features)[order], targets[order]
    return (features[::2], targets[::2]), (features[1::2], targets[1::2])


def support_vectors(trial):
    """A classifier's error on digits, against the numbers that it must store."""
    (x, y), (test_x, test_y) = halves("digits", 700)
    components = trial.suggest_int("components", 2, 40)
    reduction = PCA(components, whiten=trial.suggest_categorical("whiten", [False, True])).fit(x)
    penalty = trial.suggest_float("C", 1e-2, 1e3, log=True)
    gamma = trial.suggest_float("gamma", 1e-4, 1, log=True)
    model = SVC(C=penalty, gamma=gamma).fit(reduction.transform(x), y)
    error = 1 - model.score(reduction.transform(test_x), test_y)
    return error, np.log(components * len(model.support_))


def boosting(trial):
    """Boosted trees' error on the diabetes data, against their nodes."""
    train, (test_x, test_y) = halves("diabetes")
    model = GradientBoostingRegressor(
        n_estimators=trial.suggest_int("trees", 1, 40, log=True),
        learning_rate=trial.suggest_float("rate", 1e-2, 1, log=True),
        max_depth=trial.suggest_int("depth", 1, 6),
        min_samples_leaf=trial.suggest_int("leaf", 1, 50, log=True),
        subsample=trial.suggest_float("subsample", 0.3, 1, step=0.1),
        max_features=trial.suggest_float("features", 0.1, 1),
        random_state=0,
    ).fit(*train)
    nodes = sum(tree.tree_.node_count for tree in model.estimators_.ravel())
    return mean_squared_error(test_y, model.predict(test_x)) ** 0.5, np.log(nodes)


def extra_trees(trial):
    """A forest's log loss on the breast cancer data, against its nodes."""
    train, (test_x, test_y) = halves("breast_cancer")
    model = ExtraTreesClassifier(
        n_estimators=trial.suggest_int("trees", 1, 16, log=True),
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_leaf_nodes=trial.suggest_int("leaves", 2, 64, log=True),
        min_samples_leaf=trial.suggest_int("leaf", 1, 32, log=True),
        max_features=trial.suggest_float("features", 0.05, 1),
        random_state=0,
    ).fit(*train)
    nodes = sum(tree.tree_.node_count for tree in model.estimators_)
    return log_loss(test_y, model.predict_proba(test_x).clip(0.01, 0.99)[:, 1]), np.log(nodes)


def perceptron(trial):
    """A network's log loss on the wine data, against the work of training it."""
    train, (test_x, test_y) = halves("wine")
    width = trial.suggest_int("width", 2, 64, log=True)
    epochs = trial.suggest_int("epochs", 2, 40, step=2)
    model = MLPClassifier(
        [width],
        activation=trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        learning_rate_init=trial.suggest_float("rate", 1e-4, 1, log=True),
        alpha=trial.suggest_float("decay", 1e-5, 10, log=True),
        max_iter=epochs,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore"):  # that it has not converged
        model.fit(*train)
    return log_loss(test_y, model.predict_proba(test_x)), np.log(width * epochs)


def kernels(trial):
    """A regression's error against its support vectors. Each kernel has its own parameters."""
    train, (test_x, test_y) = halves("diabetes")
    own = {"kernel": trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])}
    own["gamma"] = trial.suggest_float(f"{own['kernel']}_gamma", 1e-4, 1, log=True)
    if own["kernel"] == "poly":
        own["degree"] = trial.suggest_int("degree", 1, 4)
    if own["kernel"] != "rbf":
        own["coef0"] = trial.suggest_float("coef0", -1, 1)
    penalty = trial.suggest_float("C", 0.1, 1e3, log=True)
    model = SVR(C=penalty, epsilon=trial.suggest_float("epsilon", 1, 140), max_iter=20_000, **own)
    with warnings.catch_warnings(action="ignore"):
        model.fit(*train)
    return mean_squared_error(test_y, model.predict(test_x)) ** 0.5, len(model.support_)


def reals(trial, count, lower, upper):
    return np.array([trial.suggest_float(f"x{i}", lower, upper) for i in range(count)])


def branin_currin(trial):
    a, b = reals(trial, 2, 0, 1)
    u, v = 15 * a - 5, 15 * b
    valley = v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6
    branin = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u) + 10
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return branin, (1 - np.exp(-0.5 / max(b, 1e-9))) * ratio


def kursawe(trial):
    x = reals(trial, 3, -5, 5)
    first = -10 * np.exp(-0.2 * np.hypot(x[:-1], x[1:])).sum()
    return first, np.sum(abs(x) ** 0.8 + 5 * np.sin(x**3))


def gaussian_wells(trial):
    """Fonseca and Fleming's problem, with a concave front."""
    x = reals(trial, 6, -1, 1)
    return tuple(1 - np.exp(-np.sum((x - side / 6**0.5) ** 2)) for side in (1, -1))


def viennet(trial):
    x, y = reals(trial, 2, -3, 3)
    square = x**2 + y**2
    second = (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15
    return square / 2 + np.sin(square), second, 1 / (square + 1) - 1.1 * np.exp(-square)


TASKS = {
    "support vectors": Task(support_vectors, is_tuning=True),
    "boosting": Task(boosting, is_tuning=True),
    "extra trees": Task(extra_trees, is_tuning=True),
    "perceptron": Task(perceptron, is_tuning=True),
    "kernels": Task(kernels, is_tuning=True),
    "Branin-Currin": Task(branin_currin),
    "Kursawe": Task(kursawe),
    "Gaussian wells": Task(gaussian_wells),
    "Viennet": Task(viennet, 3),
}


# Functions of eight variables from 0 to 1, along the first axis, for runs on many workers.
VARIABLES = 8
_GENERATOR = np.random.default_rng(0)
_CENTRES = _GENERATOR.uniform(0.15, 0.85, (2, VARIABLES))
_STRETCH = np.geomspace(1, 10, VARIABLES) * np.linalg.qr(_GENERATOR.normal(size=(8, 8)))[0]


def wells(x):
    return np.array([1 - np.exp(-3 * np.sum((x.T - c) ** 2, axis=-1)) for c in _CENTRES])


def rotated_bowls(x):
    return np.array([np.sum(((x - centre) @ _STRETCH) ** 2) for centre in _CENTRES])


def curved_valley(x):
    away = np.sum((x[1:] - 0.5 - 0.35 * np.sin(3 * x[0] + np.arange(1, VARIABLES))) ** 2)
    return np.array([x[0] + away, 1 - x[0] ** 0.5 + away])


def ripples(x):
    offset = x[1:] - _CENTRES[0, 1:]
    away = np.sum(4 * offset**2 + 0.1 * (1 - np.cos(25 * offset)))
    return np.array([x[0], 1 - x[0] ** 2]) + away


SIMULATIONS = {
    "wells": wells,
    "rotated bowls": rotated_bowls,
    "curved valley": curved_valley,
    "ripples": ripples,
}
