import json

import yaml


def edit(path, change):
    """Change a JSON or YAML file in place, through a function of its content."""
    load, dump = (json.loads, json.dumps) if path.suffix == ".json" else (yaml.safe_load, yaml.dump)
    content = load(path.read_text())
    change(content)
    path.write_text(dump(content))
