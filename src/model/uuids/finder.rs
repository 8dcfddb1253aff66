//! Finds what could be a UUID in a stream of UTF-8.
//!
//! Python's parser drops `urn:`, `uuid:` and hyphens wherever they stand, and reads the rest with
//! `int()`, which takes any script's digits, `_`, and a sign or space for a leading zero. Java's
//! lets each of the five groups lose its leading zeros. .NET has a form with `0x` and commas.

use std::collections::HashSet;

use uuid::Uuid;

use super::decode::ESCAPED_F;

/// Dropped wherever they stand.
const FILLERS: [&[u8]; 4] = [b"urn:", b"uuid:", b",0x", b",{0x"];
const MAX_HELD: usize = 32;
/// A shorter run of digits is no UUID, however many leading zeros it has lost.
const SHORTEST: usize = 20;
/// In a shorter run every 32 digits count. In a longer one, such as a hash, only those at a separator do.
const LONG_RUN: usize = 64;
const MAX_RUN: usize = 256;

#[derive(Clone, Copy)]
struct Digit {
    value: u8,
    starts_group: bool,
    may_be_space: bool,
}

#[derive(Default)]
pub struct Finder {
    /// May be the start of a filler.
    held: Vec<u8>,
    /// How many bytes of a character are missing, and its bits so far.
    partial: (u8, u32),
    run: Vec<Digit>,
    in_group: bool,
}

pub fn digit(c: char) -> Option<u8> {
    let value = match u32::from(c) {
        0..0x80 => c.to_digit(16)?,
        code @ (0xff21..=0xff26 | 0xff41..=0xff46) => 9 + (code & 0xf),
        // Unicode keeps each script's digits in a row from zero.
        code if c.is_numeric() => {
            (1..60).take_while(|back| char::from_u32(code - back).is_some_and(char::is_numeric)).count() as u32 % 10
        }
        _ => return None,
    };
    Some(value as u8)
}

impl Finder {
    pub fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) {
        for &byte in chunk {
            if byte == 0 {
                continue;
            }
            if self.held.is_empty() && (self.run.is_empty() || byte != b'u' && byte != b',') {
                self.take_byte(byte, found);
                continue;
            }
            self.held.push(byte);
            let begun = |filler: &&[u8]| (1..filler.len()).any(|length| self.held.ends_with(&filler[..length]));
            if let Some(filler) = FILLERS.iter().find(|filler| self.held.ends_with(filler)) {
                self.held.truncate(self.held.len() - filler.len());
            } else if self.held.len() > MAX_HELD || !FILLERS.iter().any(begun) {
                std::mem::take(&mut self.held).into_iter().for_each(|byte| self.take_byte(byte, found));
            }
        }
    }

    fn take_byte(&mut self, byte: u8, found: &mut HashSet<Uuid>) {
        let bits = u32::from(byte);
        let (missing, code) = std::mem::take(&mut self.partial);
        match (missing, byte) {
            (0, 0xc0..) => self.partial = (byte.leading_ones() as u8 - 1, bits & (0x7f >> byte.leading_ones().min(7))),
            (2.., 0x80..0xc0) => self.partial = (missing - 1, code << 6 | bits & 0x3f),
            (1, 0x80..0xc0) => self.take(char::from_u32(code << 6 | bits & 0x3f).unwrap_or(' '), found),
            (0, _) => self.take(char::from(byte), found),
            _ => {
                self.take(' ', found);
                self.take_byte(byte, found);
            }
        }
    }

    fn take(&mut self, c: char, found: &mut HashSet<Uuid>) {
        let starts_group = !std::mem::take(&mut self.in_group);
        let may_be_space = c == char::from(ESCAPED_F);
        match digit(c).or(may_be_space.then_some(0xf)) {
            Some(value) => {
                self.in_group = true;
                self.run.push(Digit { value, starts_group, may_be_space });
                if self.run.len() == MAX_RUN {
                    read_run(&self.run, false, found);
                    self.run.drain(..MAX_RUN - LONG_RUN);
                }
            }
            None if matches!(c, '-' | '_' | '+') => {}
            None => {
                if self.run.len() >= SHORTEST {
                    read_run(&self.run, true, found);
                    let is_part = |part: &&[Digit]| (SHORTEST..self.run.len()).contains(&part.len());
                    let parts = self.run.split(|digit| digit.may_be_space).filter(is_part);
                    parts.for_each(|part| read_run(part, true, found));
                }
                self.run.clear();
            }
        }
    }
}

fn number(digits: &[Digit]) -> u128 {
    digits.iter().fold(0, |number, digit| number << 4 | u128::from(digit.value))
}

fn read_run(run: &[Digit], has_ended: bool, found: &mut HashSet<Uuid>) {
    let is_edge = |at: usize| run.get(at).map_or(has_ended, |digit| digit.starts_group);
    if run.len() < 32 {
        found.insert(Uuid::from_u128(number(run)));
    }
    for (at, digits) in run.windows(32).enumerate() {
        if run.len() < LONG_RUN || is_edge(at) || is_edge(at + 32) || is_edge(at + 8) && is_edge(at + 20) {
            found.insert(Uuid::from_u128(number(digits)));
        }
    }
    let edges: Vec<usize> = (0..=run.len()).filter(|&at| is_edge(at)).collect();
    for five in edges.windows(6).filter(|five| (SHORTEST..=32).contains(&(five[5] - five[0]))) {
        let groups = five.windows(2).map(|group| number(&run[group[0]..group[1]]));
        let join = |uuid: u128, (group, bits): (u128, u32)| uuid << bits | group & ((1 << bits) - 1);
        found.insert(Uuid::from_u128(groups.zip([32, 16, 16, 16, 48]).fold(0, join)));
    }
}
