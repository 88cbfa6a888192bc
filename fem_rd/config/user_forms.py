"""The `forms` section: weak forms that a user wrote with scikit-fem."""

from fem_rd.config.entries import Entry
from fem_rd.model.model import Model
from fem_rd.scenario import UserForm


def read_forms(entry: Entry, model: Model) -> tuple[UserForm, ...]:
    """Each form, with the equation that it joins."""
    forms, species, index = [], model.declared, model.species.index
    for name, listed in entry.map(species, "species").items():
        for item in [listed] if listed.is_map else listed.items():
            given = item.map(("form", "trial", "boundary")) if item.is_map else {"form": item}
            form = given["form"].value if "form" in given else None
            if not {"BilinearForm", "LinearForm"} & {base.__name__ for base in type(form).__mro__}:
                raise item.error(
                    "this is not a scikit-fem BilinearForm or LinearForm, and a file cannot hold one",
                    f"Pass it from Python: fem_rd.load(scenario, {{'forms.{name}': form}}).",
                )
            trial = given["trial"].species(species) if "trial" in given else name
            boundary = given["boundary"].text() if "boundary" in given else None
            forms.append(UserForm(form, index(name), index(trial), boundary, item.place))
    return tuple(forms)
