//! Lines that fit a terminal.

/// With the numbers that redis-cli puts before them, lines stay within 100 columns.
const WIDTH: usize = 95;

/// A report in the making. All its text is ASCII, since users' bytes come escaped.
#[derive(Default)]
pub struct Page {
    /// The lines so far.
    pub lines: Vec<String>,
}

impl Page {
    /// Starts a section.
    pub fn heading(&mut self, title: &str) {
        self.lines.extend([String::new(), title.to_owned()]);
    }

    /// Adds `text` after `lead`, wrapped to the lead's width. What is left after `most_lines` is cut.
    pub fn paragraph(&mut self, lead: &str, text: &str, most_lines: usize) {
        let room = WIDTH - lead.len();
        let (mut lead, mut rest) = (lead.to_owned(), text);
        for lines_left in (0..most_lines).rev() {
            if rest.len() <= room {
                return self.lines.push(lead + rest);
            }
            let (ellipsis, room) = if lines_left == 0 { ("...", room - 3) } else { ("", room) };
            let (line, after) =
                rest.split_at(rest[..=room].rfind(' ').filter(|&at| at > 0).unwrap_or(room));
            self.lines.push(format!("{lead}{line}{ellipsis}"));
            (lead, rest) = (" ".repeat(lead.len()), after.trim_start());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wraps_at_spaces_splits_long_words_and_cuts() {
        let mut page = Page::default();
        page.paragraph("- ", &format!("{} {}", "a".repeat(90), "b".repeat(300)), 3);
        let expected = [
            format!("- {}", "a".repeat(90)),
            format!("  {}", "b".repeat(93)),
            format!("  {}...", "b".repeat(90)),
        ];
        assert_eq!(page.lines, expected);
    }
}
