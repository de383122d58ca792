//! The text of a scenario, line by line.

use std::fmt::Display;

use crate::model::outcome::Warning;
pub(super) use crate::model::scenario::toml_string as quoted;

#[derive(Default)]
pub(crate) struct Draft {
    pub text: String,
    pub warnings: Vec<Warning>,
}

impl Draft {
    pub(super) fn new(title: &str) -> Self {
        let mut draft = Self::default();
        draft
            .comment(title)
            .comment("Run it with `shrink predict FILE -o out/`.")
            .key("version", 1);
        draft
    }

    /// A name within it cannot end the comment.
    pub(super) fn comment(&mut self, text: &str) -> &mut Self {
        self.text += &format!("# {}\n", text.replace(char::is_control, " "));
        self
    }

    pub(super) fn table(&mut self, heading: &str) -> &mut Self {
        self.text += &format!("\n{heading}\n");
        self
    }

    pub(super) fn key(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.text += &format!("{key} = {value}\n");
        self
    }

    pub(super) fn string(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.key(key, quoted(value))
    }

    pub(super) fn noted(&mut self, key: &str, value: impl Display, note: &str) -> &mut Self {
        if note.is_empty() {
            return self.key(key, value);
        }
        let line = format!("{key} = {value}");
        self.text += &format!("{line:<27} ");
        self.comment(note)
    }

    pub(super) fn link(&mut self, from: &str, to: &str) -> &mut Self {
        self.table("[[link]]").string("from", from).string("to", to)
    }

    /// What else the link above can have.
    pub(super) fn link_hints(&mut self) -> &mut Self {
        self.noted("# buffer", quoted("1000p"), "default: one bandwidth-delay product")
            .noted(
                "# queue",
                quoted("codel"),
                "default: droptail; also red, pi, pie, fq_codel, step",
            )
            .comment(r#"changes = [{ at = "5s", state = "down" }, { at = "8s", state = "up" }]"#)
    }

    pub(super) fn group(&mut self, name: &str, from: &str, to: &str) -> &mut Self {
        self.table("[[group]]").string("name", name).string("from", from).string("to", to)
    }

    pub(super) fn tcp(&mut self) -> &mut Self {
        self.table("[tcp]").noted("algorithm", quoted("cubic"), "or bbr, reno, dctcp")
    }

    /// For a network that comes without traffic.
    pub(super) fn traffic_hints(&mut self) -> &mut Self {
        self.table("[traffic]")
            .comment("The long-lived flows below are placeholders. To replay a trace, remove them and `duration`,")
            .comment("and say which group takes which flows, as in match = { dst = \"10.1.0.0/16\" }.")
            .string("# flows", "day.pcap.zst")
    }
}
