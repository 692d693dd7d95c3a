import pytest

UNDECIDED = '[[claim]]\nid = "open"\nkind = "relation"\nholds = "k > 0"\nassume = ["k > 5"]\n'


@pytest.fixture
def project(decay, pytester):
    (pytester.path / "models").mkdir()
    (pytester.path / "tests").mkdir()
    (pytester.path / "models/decay.toml").write_text(decay.read_text())
    (pytester.path / "models/other.toml").write_text("[model]\nlayers = 3\n")
    # pytester forgets the modules that its run imports, and compiled ones cannot be loaded twice.
    import twoscale

    twoscale.verify(decay)
    return pytester


def test_each_claim_of_a_named_file_is_a_test(project):
    result = project.runpytest("models/decay.toml", "-v")
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines(["*decay.toml::decay/true PASSED*"])


def test_a_listed_folder_is_collected_and_other_toml_is_left_alone(project):
    project.runpytest().assert_outcomes()
    project.makeini("[pytest]\ntestpaths = tests\ntwoscale_paths = models\n")
    project.runpytest().assert_outcomes(passed=2)


def test_an_inconclusive_claim_fails(project):
    with (project.path / "models/decay.toml").open("a") as file:
        file.write(UNDECIDED)
    project.runpytest("models/decay.toml").assert_outcomes(passed=2, failed=1)


def test_a_broken_model_file_is_an_error(project):
    with (project.path / "models/decay.toml").open("a") as file:
        file.write("broken = [")
    project.runpytest("models/decay.toml").assert_outcomes(errors=1)
