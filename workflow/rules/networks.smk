# A target for each network, which builds that network alone.

for target, key in STUDY.targets(reserved=[rule.name for rule in workflow.rules]).items():

    rule:
        name:
            target
        input:
            lambda wildcards, key=key: network_outputs(key),
