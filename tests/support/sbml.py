"""Small SBML models, from formulas in libsbml's infix notation."""

import libsbml


def _number_or_formula(model, element, setter, value):
    if isinstance(value, str):
        assignment = model.createInitialAssignment()
        assignment.setSymbol(element.getId())
        assignment.setMath(libsbml.parseL3Formula(value))
    else:
        setter(value)


def write_sbml(path, species=(), parameters=(), reactions=(), rules=(), rates=(), size=1.0, edit=None):
    """`species` have concentrations in the compartment V. A reaction is written as "S + I -> I + I; rate"."""
    document = libsbml.SBMLDocument(3, 2)
    model, rules, rates = document.createModel(), dict(rules), dict(rates)
    model.setId("made")
    (compartment := model.createCompartment()).setId("V")
    compartment.setSize(size)
    compartment.setConstant("V" not in rules | rates)
    for name, value in dict(species).items():
        (element := model.createSpecies()).setId(name)
        element.setCompartment("V")
        for setter in (element.setHasOnlySubstanceUnits, element.setBoundaryCondition, element.setConstant):
            setter(False)
        _number_or_formula(model, element, element.setInitialConcentration, value)
    for name, value in (dict.fromkeys(rules.keys() - {"V"}, 0) | dict(parameters)).items():
        (element := model.createParameter()).setId(name)
        element.setConstant(name not in rules | rates)
        _number_or_formula(model, element, element.setValue, value)
    for formulas, create in ((rules, model.createAssignmentRule), (rates, model.createRateRule)):
        for name, formula in formulas.items():
            (rule := create()).setVariable(name)
            rule.setMath(libsbml.parseL3Formula(formula))
    for name, text in dict(reactions).items():
        (reaction := model.createReaction()).setId(name)
        reaction.setReversible(False)
        sides, rate = text.split(";")
        for side, create in zip(
            sides.split("->"), (reaction.createReactant, reaction.createProduct), strict=True
        ):
            for member in side.replace("+", " ").split():
                (reference := create()).setSpecies(member)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
    if edit:
        edit(model)
    path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
    return path
