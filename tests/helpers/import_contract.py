"""An import-linter contract: a module named with an underscore serves only its own folder."""

from importlinter import Contract, ContractCheck, output


class PrivateModules(Contract):
    def check(self, graph, verbose):
        intruders = []
        for module in sorted(graph.modules):
            folder, _, name = module.rpartition(".")
            if name.startswith("_") and name != "_support":
                users = graph.find_modules_that_directly_import(module)
                outside = [user for user in users if not f"{user}.".startswith(f"{folder}.")]
                intruders += [f"{user} -> {module}" for user in outside]
        return ContractCheck(kept=not intruders, metadata={"intruders": intruders})

    def render_broken_contract(self, check):
        for line in check.metadata["intruders"]:
            output.print_error(line)
