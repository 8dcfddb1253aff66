use std::sync::Arc;

use chrono::{DateTime, TimeDelta};

use super::ActAs::{Owner, Visitor};
use super::*;

use crate::model::Operation::*;
use crate::model::{
    AgentRef, Approvals, Audience, Caller, Guard, Intent, Link, MessageIntent, Obstacle, Operation, PasscodeHash,
    Profile, Session, SessionId, Settings, TaskId, Token, TokenState, UserId,
};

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
        settings: Settings { read_only, ..Settings::default() },
        revision: 0,
        created_at: DateTime::UNIX_EPOCH,
        access_count: 0,
        last_accessed_at: None,
    }
}

const NOW: Conditions =
    Conditions { now: DateTime::UNIX_EPOCH, allow_guests: true, max_audience: Audience::Public, owner_has_agent: true };

fn admit(caller: &Caller, link: Link) -> Result<Admission, Denial> {
    candidate(caller, TokenState::Live(Arc::new(link)), NOW)?.admit(None)
}

fn bob_with(link: Link) -> Admission {
    admit(&caller("bob"), link).unwrap()
}

fn set(settings: Settings) -> Link {
    Link { settings, ..link(true) }
}

fn session() -> Session {
    Session {
        id: id("shared"),
        owner: user("alice"),
        agent: agent("helper"),
        created_at: DateTime::UNIX_EPOCH,
        endpoint: None,
        json: Default::default(),
    }
}

fn on_shared(operation: Operation) -> Intent {
    Intent::on_session(operation, id("shared"))
}

#[test]
fn a_link_admits_only_while_it_is_live() {
    let ended = |expired| TokenState::Ended { link: link(true).subject(), expired };
    let live = |settings| TokenState::Live(Arc::new(set(settings)));
    let expiring =
        |micros| Settings { expires_at: Some(NOW.now + TimeDelta::microseconds(micros)), ..Settings::default() };
    let table = [
        (TokenState::Unknown, Some(Denial::UnknownToken)),
        (ended(false), Some(Denial::UnknownToken)),
        (ended(true), Some(Denial::Expired)),
        (live(expiring(0)), Some(Denial::Expired)),
        (live(expiring(1)), None),
        (live(Settings { paused: true, ..Settings::default() }), Some(Denial::Paused)),
    ];
    for (token_state, expected) in table {
        for name in ["bob", "alice"] {
            assert_eq!(candidate(&caller(name), token_state.clone(), NOW).err(), expected, "{token_state:?}");
        }
    }
}

#[test]
fn each_audience_lets_in_its_own_and_nobody_else() {
    let person = |name, email, groups: &[&str], org| Caller {
        profile: Arc::new(Profile::new(email, groups.iter().copied(), org)),
        ..caller(name)
    };
    let open = |audience| Settings { audience, ..Settings::default() };
    let org = || Settings { org: Some("acme".into()), ..open(Audience::Org) };
    let users = |name: &str| Settings { allowed_users: vec![name.into()], ..open(Audience::Listed) };
    let groups = |name: &str| Settings { allowed_groups: vec![name.into()], ..open(Audience::Listed) };
    let table = [
        (open(Audience::Authenticated), caller("bob"), None),
        (open(Audience::Authenticated), Caller::default(), Some(Denial::SignInFirst)),
        (open(Audience::Public), Caller::default(), None),
        (org(), person("bob", None, &[], Some("acme")), None),
        (org(), person("bob", None, &[], Some("Acme")), Some(Denial::OtherOrg)),
        (org(), Caller::default(), Some(Denial::SignInFirst)),
        (open(Audience::Org), caller("bob"), Some(Denial::OtherOrg)),
        (users("bob"), caller("bob"), None),
        (users("bob"), caller("alice"), None),
        (users("bob"), caller("Bob"), Some(Denial::NotListed)),
        (users("bob"), person("eve", Some("bob"), &["bob"], None), Some(Denial::NotListed)),
        (users("AbC@clients"), caller("abc@clients"), Some(Denial::NotListed)),
        (users("bob@corp.example"), caller("Bob@Corp.example"), None),
        (users("bob@corp.example"), person("a1", Some("BOB@corp.example"), &[], None), None),
        (users("kim@corp.example"), caller("\u{212a}im@corp.example"), Some(Denial::NotListed)),
        (groups("org/dev"), person("bob", None, &["qa", "/org/dev"], None), None),
        (groups("/org/dev"), person("bob", None, &["org/dev"], None), None),
        (groups("dev"), person("bob", None, &["/org/dev", "Dev"], None), Some(Denial::NotListed)),
    ];
    for (settings, caller, expected) in table {
        assert_eq!(admit(&caller, set(settings.clone())).err(), expected, "{settings:?} {caller:?}");
    }
    let public = TokenState::Live(Arc::new(set(open(Audience::Public))));
    let closed = Conditions { allow_guests: false, ..NOW };
    assert_eq!(candidate(&Caller::default(), public.clone(), closed).err(), Some(Denial::SignInFirst));
    assert!(candidate(&caller("bob"), public, closed).is_ok());
}

#[test]
fn an_unlock_holds_for_one_passcode() {
    let hash = |text: &str| Some(PasscodeHash(text.into()));
    let locked = |text| TokenState::Live(Arc::new(set(Settings { passcode_hash: hash(text), ..Settings::default() })));
    let bob = |unlocked| candidate(&caller("bob"), locked("first"), NOW).unwrap().admit(unlocked);
    assert_eq!(bob(None).err(), Some(Denial::PasscodeFirst));
    assert_eq!(bob(hash("other")).err(), Some(Denial::PasscodeFirst));
    let admission = bob(hash("first")).unwrap();
    assert!(admission.renew(&caller("bob"), locked("first"), NOW).is_ok());
    assert_eq!(admission.renew(&caller("bob"), locked("second"), NOW).err(), Some(Denial::PasscodeFirst));
    assert!(candidate(&caller("alice"), locked("first"), NOW).unwrap().admit(None).is_ok());
}

#[test]
fn approving_forking_and_leaving_the_session_depend_on_who_and_on_the_link() {
    let open = Settings { read_only: false, audience: Audience::Public, ..Settings::default() };
    let by_owner = Settings { approvals: Approvals::Owner, allow_fork: false, ..open.clone() };
    let partial = Settings { redact: true, ..open.clone() };
    let (no, page) = (Some(Denial::OwnerApproves), Some(Denial::PageOnly));
    let table = [
        (caller("bob"), &open, [None, None, None, None]),
        (caller("bob"), &by_owner, [None, no.clone(), Some(Denial::NoFork), None]),
        (caller("alice"), &by_owner, [None, None, Some(Denial::NoFork), None]),
        (caller("bob"), &partial, [page.clone(), page, Some(Denial::NoFork), None]),
        (Caller::default(), &open, [None, no, Some(Denial::SignInFirst), Some(Denial::GuestElsewhere)]),
    ];
    for (caller, settings, expected) in table {
        let admission = admit(&caller, set(settings.clone())).unwrap();
        let outcomes = [
            act_as(&admission, &on_shared(SendMessage)).err(),
            act_as(
                &admission,
                &Intent {
                    message: Some(MessageIntent { approves: true, ..MessageIntent::default() }),
                    ..on_shared(SendMessage)
                },
            )
            .err(),
            may_fork(&admission, &id("shared")).err(),
            act_as(&admission, &Intent::new(Unrelated)).err(),
        ];
        assert_eq!(outcomes, expected, "{caller:?} {settings:?}");
        assert_eq!(may_fork(&admission, &id("private")), Err(Denial::OtherSession));
    }
}

#[test]
fn the_owner_is_lent_only_for_listed_operations() {
    let both = |outcome: Result<ActAs, Denial>| (outcome.clone(), outcome);
    let table = [
        (GetSession, both(Ok(Owner))),
        (ListSessionTasks, both(Ok(Owner))),
        (GetStoredTask, both(Ok(Owner))),
        (GetTask, both(Ok(Owner))),
        (ListTasks, both(Ok(Owner))),
        (SubscribeToTask, both(Ok(Owner))),
        (SendMessage, (Err(Denial::ReadOnly), Ok(Owner))),
        (CancelTask, (Err(Denial::ReadOnly), Ok(Owner))),
        (ChangeSession, (Err(Denial::ReadOnly), Err(Denial::OwnerOnly))),
        (ChangeStoredTask, (Err(Denial::ReadOnly), Err(Denial::OwnerOnly))),
        (CreateSession, both(Err(Denial::OwnerOnly))),
        (ReadSessionPart, both(Err(Denial::OwnerOnly))),
        (PushConfig, both(Err(Denial::Webhook))),
        (UnknownMethod, both(Err(Denial::NotLent("an unknown A2A method")))),
        (Batch, both(Err(Denial::NotLent("a batch of calls")))),
        (Grpc, both(Err(Denial::NotLent("a gRPC call that is not A2A's, in protobuf, by HTTP/2 or gRPC-Web")))),
        (Mcp, both(Err(Denial::NotLent("MCP")))),
        (Unrelated, both(Ok(Visitor))),
        (GetCard, both(Ok(Visitor))),
        (ListSessions, both(Ok(Visitor))),
        (ListAgentSessions, both(Ok(Visitor))),
    ];
    for (operation, expected) in table {
        let outcome = |read_only| act_as(&bob_with(link(read_only)), &on_shared(operation));
        assert_eq!((outcome(true), outcome(false)), expected, "{operation:?}");
    }
}

#[test]
fn another_session_is_never_reached_as_the_owner() {
    let table = [
        (GetSession, Ok(Visitor)),
        (ListSessionTasks, Ok(Visitor)),
        (CreateSession, Ok(Visitor)),
        (ChangeSession, Ok(Visitor)),
        (SendMessage, Err(Denial::OtherSession)),
        (ListTasks, Err(Denial::OtherSession)),
    ];
    for (operation, expected) in table {
        let intent = Intent::on_session(operation, id("private"));
        assert_eq!(act_as(&bob_with(link(false)), &intent), expected, "{operation:?}");
    }
}

#[test]
fn a_message_must_stay_within_the_link() {
    let send = || on_shared(SendMessage);
    let table = [
        (Intent { agent: agent("helper"), ..send() }, Ok(Owner)),
        (Intent { agent: agent("other"), ..send() }, Err(Denial::OtherAgent)),
        (Intent { sessions: vec![id("shared"), id("private")], ..send() }, Err(Denial::OtherSession)),
        (Intent { names_subject: false, ..send() }, Err(Denial::NoSessionNamed)),
        (Intent { obstacles: vec![Obstacle::Webhook], ..send() }, Err(Denial::Webhook)),
        (Intent { obstacles: vec![Obstacle::Upgrade], ..send() }, Err(Denial::NotLent("a protocol upgrade"))),
        (Intent { obstacles: vec![Obstacle::Ambiguous("why".into())], ..send() }, Err(Denial::Ambiguous("why".into()))),
    ];
    for (intent, expected) in table {
        assert_eq!(act_as(&bob_with(link(false)), &intent), expected, "{intent:?}");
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
        (evidence(Some(Session { agent: agent("other"), ..session() }), true, &ours), Some(Denial::SessionMoved)),
        (evidence(Some(session()), false, &ours), Some(Denial::OtherAgent)),
        (evidence(Some(session()), true, &[Some("shared"), Some("private")]), Some(Denial::OtherSession)),
        (evidence(Some(session()), true, &[Some("shared"), None]), Some(Denial::OtherSession)),
        (evidence(Some(session()), true, &[Some("shared")]), Some(Denial::OtherSession)),
    ];
    let tasks = ["t1", "t2"].map(|task| TaskId::parse(task).unwrap()).to_vec();
    let intent = Intent { tasks, ..on_shared(SendMessage) };
    for (row, (evidence, expected)) in table.into_iter().enumerate() {
        assert_eq!(permit(bob_with(link(false)), &intent, evidence).err(), expected, "row {row}");
    }
    let feedback = Intent::new(Unrelated);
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
    let chosen: Vec<i64> = strongest(links.to_vec()).iter().map(|admission| admission.link().id).collect();
    assert_eq!(chosen, [2]);
}
