//! The commands that one client sent. They are in the guard's order already, but the capture may
//! start or end within a transaction, and never shows what a script touches.

use super::feeder::Feeder;
use engine::capture::CapturedArgs;
use engine::rules::Role;
use engine::traffic::Gap;

/// Feeds the next command, and says whether it is a script whose calls therefore go unseen.
pub fn feed(args: Option<&CapturedArgs>, feeder: &mut Feeder) -> bool {
    let is_exec = args.is_some_and(|args| args.get(0).eq_ignore_ascii_case(b"exec"));
    if is_exec && !is_queueing(feeder) {
        feeder.abandon_open();
        feeder.unchecked(Gap::Transaction);
        return false;
    }
    let role = feeder.command(args);
    if role == Some(Role::Auth) && !is_queueing(feeder) {
        // As the guard reasons, a WATCH before it may have failed with NOAUTH.
        feeder.doubt_watch();
    }
    role.is_some_and(Role::runs_script)
}

/// Ends what is open, since the capture ends here or has a hole.
pub fn interrupt(feeder: &mut Feeder) {
    feeder.end_script();
    if is_queueing(feeder) {
        feeder.unchecked(Gap::Transaction);
    }
    feeder.abandon_open();
}

fn is_queueing(feeder: &Feeder) -> bool {
    feeder.stream.tracker.queued(feeder.stream.origin.sender).is_some()
}
