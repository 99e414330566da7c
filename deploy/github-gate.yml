# Gates a model on each pull request. Copy it to .github/workflows/ in your workspace's repository.
#
# Variables: PACKWATCH_SOURCE, the git URL of Packwatch with a tag or commit (https://...@REF), and
# PACKWATCH_PIPELINE (demo by default). With a team's MLflow server, also set MLFLOW_TRACKING_URI and
# the secret MLFLOW_TRACKING_TOKEN, and write `registry: $MLFLOW_TRACKING_URI` in packwatch.yaml.
# Without one, CI knows no production model to compare with.
name: Model gate

on:
  pull_request:

permissions:
  contents: read
  pull-requests: write

jobs:
  gate:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      PIPELINE: ${{ vars.PACKWATCH_PIPELINE || 'demo' }}
      MLFLOW_TRACKING_URI: ${{ vars.MLFLOW_TRACKING_URI }}
      MLFLOW_TRACKING_TOKEN: ${{ secrets.MLFLOW_TRACKING_TOKEN }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"

      # Packwatch ignores the variable unless asked, and would pass a model worse than production.
      - name: Check the registry
        run: |
          if [ -n "$MLFLOW_TRACKING_URI" ] && ! grep -Eq '^registry: *[^ #]' packwatch.yaml; then
            echo '::error::Write "registry: $MLFLOW_TRACKING_URI" in packwatch.yaml'
            exit 1
          fi

      - name: Install
        env:
          SOURCE: ${{ vars.PACKWATCH_SOURCE }}
        run: pip install "packwatch[train] @ git+$SOURCE"

      # Fetch your own logs here, or public ones with `packwatch data fetch`.

      # It stops short of the registry: a model from an unmerged branch must not become releasable.
      - name: Build and gate
        run: packwatch run "$PIPELINE" --no-register

      - name: Show the verdict
        if: ${{ !cancelled() }}
        run: cat "evaluation/$PIPELINE/gate.md" >> "$GITHUB_STEP_SUMMARY"

      - name: Comment on the pull request
        if: ${{ !cancelled() && github.event.pull_request.head.repo.full_name == github.repository }}
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}
        run: gh pr comment "$NUMBER" --body-file "evaluation/$PIPELINE/gate.md" --edit-last --create-if-none

      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: gate
          path: |
            evaluation/${{ env.PIPELINE }}/gate.*
            evaluation/${{ env.PIPELINE }}/report*.html
