//! What an agent waits for, and the form in which it takes the answer.

use serde::Serialize;
use serde_json::{Value, json};

use super::adk::{ASK_USER, CONFIRMATION};
use super::turn::{Call, Part, Turn};
use crate::model::json::{Json, Node, first_text};

/// What a person sends from the page.
pub enum Reply {
    Text(String),
    Data(Value),
    /// Yes or no to a confirmation.
    Decision(bool),
    /// What was chosen or typed for each of a form's questions.
    Answers(Vec<Vec<String>>),
}

/// One of the questions of kagent's `ask_user`.
#[derive(Serialize)]
pub struct Question {
    pub question: String,
    pub choices: Vec<String>,
    pub multiple: bool,
}

impl Part {
    /// Empty unless it is a form.
    pub fn questions(&self) -> Vec<Question> {
        let Self::Confirmation { name, arguments } = self else { return Vec::new() };
        let question = |asked: Node<'_>| Question {
            question: asked.get("question").text().unwrap_or_default().into_owned(),
            choices: asked.get("choices").items().filter_map(|choice| choice.text().map(String::from)).collect(),
            multiple: asked.get("multiple").is_true(),
        };
        arguments.node().get("questions").items().filter(|_| name == ASK_USER).map(question).collect()
    }
}

/// The words in data that an agent gave as its question.
pub fn wording(data: &Json) -> Option<String> {
    first_text(&data.node().object(), &["question", "prompt", "message", "value", "text"])
}

impl Turn {
    fn asked(&self) -> impl Iterator<Item = &Part> {
        let last = self.entries.last().filter(|_| self.state == "input-required");
        last.into_iter().flat_map(|entry| &entry.parts)
    }

    /// The form that it waits to have filled in.
    pub fn questions(&self) -> Vec<Question> {
        self.asked().map(Part::questions).find(|questions| !questions.is_empty()).unwrap_or_default()
    }

    /// Whether it waits for a yes or no.
    pub fn awaits_decision(&self) -> bool {
        self.asked().any(|part| matches!(part, Part::Confirmation { .. })) && self.questions().is_empty()
    }

    /// Whether its question came as data, so that it may want data back.
    pub fn awaits_data(&self) -> bool {
        self.asked().any(|part| matches!(part, Part::Data { .. } | Part::ToolCall { .. }))
    }
}

impl Reply {
    /// Whether it only makes sense as the answer to one question.
    pub fn is_answer(&self) -> bool {
        !matches!(self, Self::Text(_))
    }

    /// Its parts, in the shape of 1.0. `None` if it does not answer what the `waiting` turn asks.
    pub fn parts(&self, waiting: Option<&Turn>) -> Option<Vec<Value>> {
        let responses = |confirms: bool, response: Value| {
            let calls =
                waiting.into_iter().flat_map(|turn| &turn.calls).filter(|call| (call.name == CONFIRMATION) == confirms);
            let part = |Call { id, name }: &Call| json!({"data": {"id": id, "name": name, "response": response}, "metadata": {"adk_type": "function_response"}});
            Some(Vec::from_iter(calls.map(part))).filter(|parts| !parts.is_empty())
        };
        let (responses, part) = match self {
            Self::Text(text) => (responses(false, json!({"result": text})), json!({"text": text})),
            Self::Data(data) if waiting?.awaits_data() => (responses(false, data.clone()), json!({"data": data})),
            Self::Decision(yes) if waiting?.awaits_decision() => {
                let decision = if *yes { "approve" } else { "reject" };
                (responses(true, json!({"confirmed": yes})), json!({"data": {"decision_type": decision}}))
            }
            Self::Answers(answers) if !answers.is_empty() && answers.len() == waiting?.questions().len() => {
                let answers = Value::from_iter(answers.iter().map(|answer| json!({"answer": answer})));
                let response = json!({"confirmed": true, "payload": {"answers": answers}});
                (responses(true, response), json!({"data": {"decision_type": "approve", "ask_user_answers": answers}}))
            }
            _ => return None,
        };
        Some(responses.unwrap_or_else(|| vec![part]))
    }
}
