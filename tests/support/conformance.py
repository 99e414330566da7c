def named(checks):
    return {check.name: check for check in checks}


def with_outcome(outcome, checks):
    return {check.name for check in checks if check.outcome == outcome}


def failed(checks):
    return with_outcome("fail", checks)
