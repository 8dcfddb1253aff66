//! Secrets in tables, which a column's heading or the cell before them marks.

use std::ops::Range;

use super::labels::{Label, is_code, label};
use super::pattern::{Pattern, lines, trimmed};

/// The longest cell that is taken for a name.
const MAX_NAME: usize = 80;

/// What parts cells, the surest first: bars, tabs, a gap, commas, semicolons.
static DELIMITERS: [Pattern; 5] = [
    Pattern::new(r"(?:^|[^\\])(\|+|\xe2\x94[\x82\x83]|\xe2\x95\x91)"),
    Pattern::new(r"\t+"),
    Pattern::new(r" {2,}"),
    Pattern::new(r#"(?:"[^"]*")?(,)"#),
    Pattern::new(r#"(?:"[^"]*")?(;)"#),
];
/// Those from this one on part cells only under a row of headings.
const LIST_DELIMITERS: usize = 3;
static RULE: Pattern = Pattern::new(r"^(?:[-=+|: \t]|\xe2[\x94\x95][\x80-\xbf]){3,}$");
static NAME: Pattern = Pattern::new(r"^[\w./-]+(?: [\w()-]+){0,3}:?$");
static DESCRIBES: Pattern = Pattern::new(r"(?i)^(?:type|description|meaning|purpose|status|kind|age|required|source)$");
static VALUE: Pattern = Pattern::new(r"(?i)^(?:\w+ )?value$");

/// The row of headings that the rows being read are under.
struct Table {
    delimiter: usize,
    headings: Vec<Range<usize>>,
}

pub fn find(text: &[u8]) -> Vec<Range<usize>> {
    let (mut found, mut table) = (Vec::new(), None::<Table>);
    let mut rows = lines(text, 0).map(|line| trimmed(text, line, b" ")).peekable();
    while let Some(row) = rows.next() {
        if RULE.is_match(&text[row.clone()]) {
            continue;
        }
        let continued = table.take().map(|table| (split(text, &row, table.delimiter), table));
        if let Some((cells, above)) = continued.filter(|(cells, _)| cells.len() > 1) {
            found.extend(by_column(text, &cells, &above.headings));
            found.extend(by_row(text, &cells, &above.headings));
            table = Some(above);
            continue;
        }
        let mut splits = (0..DELIMITERS.len()).map(|delimiter| (delimiter, split(text, &row, delimiter)));
        let Some((delimiter, cells)) = splits.find(|(_, cells)| cells.len() > 1) else { continue };
        let is_ruled = rows.peek().is_some_and(|next| RULE.is_match(&text[next.clone()]));
        let all = |test: fn(&u8) -> bool| cells.iter().all(|cell| text[cell.clone()].iter().all(test));
        let is_capitals = all(|byte| byte.is_ascii_uppercase() || b" _-".contains(byte));
        let is_words = all(|byte| byte.is_ascii_alphabetic() || b" _-".contains(byte));
        let is_list = delimiter >= LIST_DELIMITERS;
        let is_tight = cells.windows(2).all(|pair| text.get(pair[0].end + 1) != Some(&b' '));
        let are_headings = match is_list {
            true => is_words && is_tight,
            false => is_ruled && is_words || is_capitals || is_words && cells.len() > 2,
        };
        if !is_list && !(are_headings && (is_ruled || is_capitals)) {
            found.extend(by_row(text, &cells, &[]));
        }
        table = (are_headings || is_ruled).then_some(Table { delimiter, headings: cells });
    }
    found
}

fn split(text: &[u8], row: &Range<usize>, delimiter: usize) -> Vec<Range<usize>> {
    let gaps = DELIMITERS[delimiter].ranges(&text[row.clone()]).map(|gap| row.start + gap.start..row.start + gap.end);
    let (mut cells, mut start) = (Vec::new(), row.start);
    for gap in gaps.chain(Some(row.end..row.end)) {
        // A bar at either end of the row borders no cell.
        if gap.start > start || start > row.start && !gap.is_empty() || delimiter >= LIST_DELIMITERS {
            cells.push(trimmed(text, start..gap.start, b" \t`*\""));
        }
        start = gap.end;
    }
    cells
}

fn label_of(cell: &[u8]) -> Option<Label> {
    label(Some(cell).filter(|cell| cell.len() <= MAX_NAME && NAME.is_match(cell))?)
}

fn by_column(text: &[u8], cells: &[Range<usize>], headings: &[Range<usize>]) -> Vec<Range<usize>> {
    let is_secret = |&(cell, heading): &(&Range<usize>, &Range<usize>)| {
        label_of(&text[heading.clone()]).is_some_and(|label| label.hides(&text[cell.clone()]))
    };
    cells.iter().zip(headings).filter(is_secret).map(|(cell, _)| cell.clone()).collect()
}

fn by_row(text: &[u8], cells: &[Range<usize>], headings: &[Range<usize>]) -> Vec<Range<usize>> {
    let value = |(column, pair): (usize, &[Range<usize>])| {
        let (name, value) = (&text[pair[0].clone()], &text[pair[1].clone()]);
        let describes = headings.get(column + 1).is_some_and(|heading| DESCRIBES.is_match(&text[heading.clone()]));
        // Without headings, a cell of several words may be a description too.
        let is_prose = headings.is_empty() && cells.len() > 2 && value.contains(&b' ');
        let is_value = !describes && !is_prose && !is_code(value) && !value.starts_with(b"=");
        (is_value && label_of(name)?.hides(value)).then(|| pair[1].clone())
    };
    let under_value =
        headings.iter().position(|heading| VALUE.is_match(&text[heading.clone()])).filter(|&column| column > 1);
    let far =
        under_value.and_then(|column| Some([cells.first()?.clone(), cells.get(column)?.clone()]).zip(Some(column)));
    let far = far.as_ref().map(|(pair, column)| (column - 1, &pair[..]));
    cells.windows(2).enumerate().chain(far).filter_map(value).collect()
}
