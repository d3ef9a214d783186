# A GitHub workflow that fails when a formula in claims.toml does not follow from its model.
# Copy it to .github/workflows/, and set the repository variable POPNOISE to where you get
# popnoise from: git+URL@COMMIT, or the path of a wheel that you keep beside the paper.
name: Verify formulas
on: [push, pull_request]

permissions:
  contents: read

jobs:
  verify:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install "${POPNOISE:?set the repository variable POPNOISE}"
        env:
          POPNOISE: ${{ vars.POPNOISE }}
      - run: popnoise verify claims.toml -o report.md
      - if: always()
        run: cat report.md >> "$GITHUB_STEP_SUMMARY"
