//! What ACL users may do.

use std::ffi::c_int;

use super::arg::OwnedArg;
use super::call::call;
use super::client_list::ClientList;
use super::{Arg, Context, OK, clients};

/// Whether `user` may run `args`. `None` if that cannot be told, as for restricted users on 6.2.
pub fn may_run(user: &[u8], args: &[Arg]) -> Option<bool> {
    server_permits(user, args).or_else(|| {
        let answer = call(c"ACL", &[b"GETUSER", user])?;
        let flags = answer.root().field("flags")?;
        (flags.lists("allcommands") && flags.lists("allkeys")).then_some(true)
    })
}

/// The server's own check, which modules have from 7.0. Only it can show a denial.
pub fn server_permits(user: &[u8], args: &[Arg]) -> Option<bool> {
    let find_user = optional_api!(RedisModule_GetModuleUserFromUserName)?;
    let name = OwnedArg::new(user);
    // SAFETY: the strings are live and only read. The handle is ours to free; the user stays.
    unsafe {
        let user = find_user(name.0.as_ptr());
        if user.is_null() || args.is_empty() {
            return None;
        }
        let check = api!(RedisModule_ACLCheckCommandPermissions);
        let status = check(user, args.as_ptr().cast_mut().cast(), args.len() as c_int);
        api!(RedisModule_FreeModuleUser)(user);
        Some(status == OK)
    }
}

/// Whether `user` is known to be allowed the command `name`, which has no keys.
pub fn may_call(user: &[u8], name: &str) -> bool {
    may_run(user, std::slice::from_ref(&OwnedArg::new(name.as_bytes()))) == Some(true)
}

/// Whether the caller was meant to be kept from admin commands, but the server let it through.
///
/// Before 7.2 a module's commands are in no category, so `+@all -@admin` still grants them.
pub(super) fn slipped_past_categories(context: &Context) -> bool {
    if optional_api!(RedisModule_SetCommandACLCategories).is_some() {
        return false;
    }
    match clients::user_of(context.client_id()) {
        Some(user) => has_all_but_admin(&user),
        // A script's client has no entry, but its caller is in the middle of a command.
        None => ClientList::all().is_some_and(|list| {
            list.rows().any(|row| row.may_be_running_script() && has_all_but_admin(row.user))
        }),
    }
}

fn has_all_but_admin(user: &[u8]) -> bool {
    let answer = call(c"ACL", &[b"GETUSER", user]);
    let rules = answer.as_ref().and_then(|answer| answer.root().field("commands")?.bytes());
    let has = |rule: &[u8]| {
        rules.unwrap_or_default().split(|&byte| byte == b' ').any(|word| word == rule)
    };
    has(b"+@all") && (has(b"-@admin") || has(b"-@dangerous"))
}
