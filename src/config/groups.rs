//! A pool's `allocation` and `groups`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::names::check_name;
use super::{Invalid, require, suggestion};
use crate::model::{ClassSettings, GroupSettings, Strategy};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupSection {
    classes: Vec<String>,
}

pub(super) fn groups(
    strategy: Option<Strategy>,
    given: BTreeMap<String, GroupSection>,
    classes: &[ClassSettings],
) -> Result<Vec<GroupSettings>, Invalid> {
    let names: Vec<&str> = classes.iter().map(|class| class.name.as_str()).collect();
    match (strategy, given.is_empty()) {
        (None | Some(Strategy::Shared), true) => return Ok(Vec::new()),
        (Some(Strategy::Dedicated), true) => {
            let own = |name: &&str| GroupSettings {
                name: name.to_string(),
                classes: vec![name.to_string()],
            };
            return Ok(names.iter().map(own).collect());
        }
        (Some(Strategy::Mixed), true) => {
            return Err(Invalid::new(
                "allocation",
                "\"mixed\" needs groups; add groups.NAME.classes = [...] for each",
            ));
        }
        (None | Some(Strategy::Mixed), false) => {}
        (Some(_), false) => {
            return Err(Invalid::new(
                "allocation",
                "must be \"mixed\" when groups are listed",
            ));
        }
    }
    let mut ungrouped = names.clone();
    for (group, section) in &given {
        let located = |invalid: Invalid| invalid.under(group).under("groups");
        check_name(group).map_err(located)?;
        require(
            !section.classes.is_empty(),
            "classes",
            "is empty; list a class or remove the group",
        )
        .map_err(located)?;
        for class in &section.classes {
            let mend = if names.contains(&class.as_str()) {
                "list it only once".to_owned()
            } else {
                suggestion(class, &names)
            };
            let message = format!("`{class}` is not a class that still needs a group; {mend}");
            require(ungrouped.contains(&class.as_str()), "classes", message).map_err(located)?;
            ungrouped.retain(|name| name != class);
        }
    }
    require(
        ungrouped.is_empty(),
        "groups",
        format!(
            "no group has `{}`; put each class in one",
            ungrouped.join("`, `")
        ),
    )?;
    Ok(given
        .into_iter()
        .map(|(name, section)| GroupSettings {
            name,
            classes: section.classes,
        })
        .collect())
}
