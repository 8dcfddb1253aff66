use std::sync::Arc;

use chrono::{DateTime, TimeDelta};

use super::Course::{AsOwner, AsVisitor};
use super::*;
use crate::ids::{AgentRef, SessionId, TaskId, Token};
use crate::model::Operation::*;
use crate::model::{Ask, Caller, Guard, Link, Operation, Session};

fn user(name: &str) -> UserId {
    UserId::parse(name).unwrap()
}

fn caller(name: &str) -> Caller {
    Caller { user: Some(user(name)), ..Caller::default() }
}

fn id(session: &str) -> SessionId {
    SessionId::parse(session).unwrap()
}

fn agent(name: &str) -> Option<AgentRef> {
    AgentRef::from_parts("ns", name).ok()
}

fn link(read_only: bool) -> Link {
    Link {
        id: 1,
        token: Token::generate().unwrap(),
        session: id("shared"),
        owner: user("alice"),
        agent: agent("helper"),
        session_created_at: DateTime::UNIX_EPOCH,
        read_only,
        created_at: DateTime::UNIX_EPOCH,
        access_count: 0,
        last_accessed_at: None,
    }
}

fn bob_with(link: Link) -> Admission {
    admit(&caller("bob"), Some(Arc::new(link))).unwrap()
}

fn session() -> Session {
    Session {
        id: id("shared"),
        owner: user("alice"),
        agent: agent("helper"),
        created_at: DateTime::UNIX_EPOCH,
        endpoint: None,
        json: serde_json::Value::Null,
    }
}

fn on_shared(operation: Operation) -> Ask {
    Ask::on_session(operation, id("shared"))
}

#[test]
fn a_link_admits_only_someone_signed_in() {
    assert_eq!(admit(&caller("bob"), None).unwrap_err(), Denial::UnknownToken);
    assert_eq!(admit(&Caller::default(), Some(Arc::new(link(true)))).unwrap_err(), Denial::SignInFirst);
    assert_eq!(bob_with(link(true)).mandate().user(), &user("alice"));
}

#[test]
fn the_owner_is_lent_only_for_listed_operations() {
    let both = |outcome: Result<Course, Denial>| (outcome.clone(), outcome);
    let table = [
        (GetSession, both(Ok(AsOwner))),
        (ListSessionTasks, both(Ok(AsOwner))),
        (GetStoredTask, both(Ok(AsOwner))),
        (GetTask, both(Ok(AsOwner))),
        (ListTasks, both(Ok(AsOwner))),
        (SubscribeToTask, both(Ok(AsOwner))),
        (SendMessage, (Err(Denial::ReadOnly), Ok(AsOwner))),
        (CancelTask, (Err(Denial::ReadOnly), Ok(AsOwner))),
        (ChangeSession, (Err(Denial::ReadOnly), Err(Denial::OwnerOnly))),
        (ChangeStoredTask, (Err(Denial::ReadOnly), Err(Denial::OwnerOnly))),
        (CreateSession, both(Err(Denial::OwnerOnly))),
        (ReadSessionPart, both(Err(Denial::OwnerOnly))),
        (PushConfig, both(Err(Denial::Webhook))),
        (UnknownMethod, both(Err(Denial::NotLent("an unknown A2A method")))),
        (Batch, both(Err(Denial::NotLent("a batch of calls")))),
        (Grpc, both(Err(Denial::NotLent("gRPC")))),
        (Mcp, both(Err(Denial::NotLent("MCP")))),
        (Unrelated, both(Ok(AsVisitor))),
        (GetCard, both(Ok(AsVisitor))),
        (ListSessions, both(Ok(AsVisitor))),
        (ListAgentSessions, both(Ok(AsVisitor))),
    ];
    for (operation, expected) in table {
        let outcome = |read_only| course(&bob_with(link(read_only)), &on_shared(operation));
        assert_eq!((outcome(true), outcome(false)), expected, "{operation:?}");
    }
}

#[test]
fn another_session_is_never_reached_as_the_owner() {
    let table = [
        (GetSession, Ok(AsVisitor)),
        (ListSessionTasks, Ok(AsVisitor)),
        (CreateSession, Ok(AsVisitor)),
        (ChangeSession, Ok(AsVisitor)),
        (SendMessage, Err(Denial::OtherSession)),
        (ListTasks, Err(Denial::OtherSession)),
    ];
    for (operation, expected) in table {
        let ask = Ask::on_session(operation, id("private"));
        assert_eq!(course(&bob_with(link(false)), &ask), expected, "{operation:?}");
    }
}

#[test]
fn a_message_must_stay_within_the_link() {
    let send = || on_shared(SendMessage);
    let table = [
        (Ask { agent: agent("helper"), ..send() }, Ok(AsOwner)),
        (Ask { agent: agent("other"), ..send() }, Err(Denial::OtherAgent)),
        (Ask { sessions: vec![id("shared"), id("private")], ..send() }, Err(Denial::OtherSession)),
        (Ask { anchored: false, ..send() }, Err(Denial::NoSessionNamed)),
        (Ask { webhook: true, ..send() }, Err(Denial::Webhook)),
        (Ask { upgrade: true, ..send() }, Err(Denial::NotLent("a protocol upgrade"))),
        (Ask { irregular: Some("why".into()), ..send() }, Err(Denial::Irregular("why".into()))),
    ];
    for (ask, expected) in table {
        assert_eq!(course(&bob_with(link(false)), &ask), expected, "{ask:?}");
    }
}

#[test]
fn a_permit_needs_the_same_session_its_agent_and_its_tasks() {
    let evidence = |session: Option<Session>, right_endpoint, tasks: &[Option<&str>]| Evidence {
        session: session.map(Arc::new),
        right_endpoint,
        task_sessions: tasks.iter().map(|of| of.map(id)).collect(),
    };
    let ours = [Some("shared"), Some("shared")];
    let reused = Session { created_at: DateTime::UNIX_EPOCH + TimeDelta::microseconds(1), ..session() };
    let table = [
        (evidence(Some(session()), true, &ours), None),
        (evidence(None, true, &ours), Some(Denial::SessionGone)),
        (evidence(Some(reused), true, &ours), Some(Denial::SessionGone)),
        (evidence(Some(Session { owner: user("eve"), ..session() }), true, &ours), Some(Denial::SessionGone)),
        (evidence(Some(session()), false, &ours), Some(Denial::OtherAgent)),
        (evidence(Some(session()), true, &[Some("shared"), Some("private")]), Some(Denial::OtherSession)),
        (evidence(Some(session()), true, &[Some("shared"), None]), Some(Denial::OtherSession)),
        (evidence(Some(session()), true, &[Some("shared")]), Some(Denial::OtherSession)),
    ];
    let tasks = ["t1", "t2"].map(|task| TaskId::parse(task).unwrap()).to_vec();
    let ask = Ask { tasks, ..on_shared(SendMessage) };
    for (row, (evidence, expected)) in table.into_iter().enumerate() {
        assert_eq!(permit(bob_with(link(false)), &ask, evidence).err(), expected, "row {row}");
    }
    let feedback = Ask::new(Unrelated);
    assert!(permit(bob_with(link(false)), &feedback, evidence(Some(session()), true, &[])).is_err());
}

#[test]
fn only_the_owner_names_a_guarded_session() {
    let guarded = Guard { owner: user("alice"), agent: agent("helper") };
    let callback = |name, user| Caller { agent: agent(name), ..user };
    let table = [
        (caller("alice"), SendMessage, true),
        (caller("Alice"), SendMessage, false),
        (caller("bob"), GetSession, false),
        (Caller::default(), GetStoredTask, false),
        (callback("helper", caller("alice")), ChangeSession, true),
        (callback("helper", caller("bob")), GetStoredTask, false),
        (callback("helper", Caller::default()), GetStoredTask, true),
        (callback("helper", Caller::default()), ChangeStoredTask, true),
        (callback("helper", Caller::default()), SendMessage, false),
        (callback("other", Caller::default()), GetStoredTask, false),
    ];
    for (caller, operation, allowed) in table {
        assert_eq!(guard(&caller, operation, Some(&guarded)).is_ok(), allowed, "{caller:?} {operation:?}");
        assert_eq!(guard(&caller, operation, None), Ok(()));
    }
}

#[test]
fn a_list_hides_what_is_not_the_callers() {
    let guarded = Guard { owner: user("alice"), agent: None };
    assert!(lists_task(&caller("alice"), Some(&guarded), false));
    assert!(!lists_task(&caller("bob"), Some(&guarded), true));
    assert!(lists_task(&caller("bob"), None, true));
    assert!(!lists_task(&caller("bob"), None, false));
}

#[test]
fn the_strongest_link_wins_and_then_the_newest() {
    let links = [(1, false), (2, false), (3, true)].map(|(id, read_only)| bob_with(Link { id, ..link(read_only) }));
    let kept: Vec<i64> = strongest(links.to_vec()).iter().map(|admission| admission.link().id).collect();
    assert_eq!(kept, [2]);
}
