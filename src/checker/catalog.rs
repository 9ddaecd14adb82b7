//! From a command's arguments to what it is and where its keys are.

use std::rc::Rc;

use foldhash::HashSet;

use super::command_table::CommandTable;
use super::name_cache::{NameCache, Shortcut};
use crate::server::Arg;
use crate::server::lookup::{self, Malformed};
use crate::server::status::Neighbours;
use engine::rules::{Dialect, Keys, Spec, Unfound};

const LONGEST_NAME: usize = 512;

/// The server is not asked for the keys of a longer command than this, if that can leak.
const LONGEST_CALL_RISKED: usize = 8192;

/// The keys of one command.
pub struct FoundKeys {
    /// Where they are.
    pub keys: Keys,
    /// Those that a cluster would see, if they are fewer.
    pub declared: Option<Keys>,
    /// Whether there may be others.
    pub unchecked: bool,
}

/// The server's commands and the other modules, read when first needed.
pub struct Catalog {
    dialect: Dialect,
    loaded: Option<(CommandTable, Neighbours)>,
    recent: NameCache,
    /// The commands for which the server has found so many keys that it leaked. It is asked about
    /// no more long calls of theirs.
    leaky: HashSet<Rc<str>>,
}

impl Catalog {
    /// A catalog that has asked the server nothing yet.
    pub fn new(dialect: Dialect) -> Self {
        Self { dialect, loaded: None, recent: NameCache::default(), leaky: HashSet::default() }
    }

    /// Asks the server now, unless that has been done.
    pub fn load(&mut self) {
        self.table();
    }

    /// Drops what is known, since a module came or went.
    pub fn forget(&mut self) {
        (self.loaded, self.recent) = (None, NameCache::default());
    }

    #[inline]
    fn table(&mut self) -> &mut (CommandTable, Neighbours) {
        self.loaded.get_or_insert_with(|| (CommandTable::read(self.dialect), Neighbours::now()))
    }

    /// The other modules.
    #[inline]
    pub fn neighbours(&mut self) -> Neighbours {
        self.loaded.as_ref().map(|loaded| loaded.1).unwrap_or_else(|| self.table().1)
    }

    /// Whether only another module's code can find the keys of some command.
    pub fn has_foreign_finders(&mut self) -> bool {
        self.table().0.has_foreign_finders
    }

    /// Whether the server listed its commands, which it does not if COMMAND was renamed.
    pub fn is_complete(&mut self) -> bool {
        self.table().0.is_listed
    }

    /// Whether the server has a command that goes by `name`, or cannot say.
    pub fn may_exist(&mut self, name: &str) -> bool {
        self.named(name.as_bytes()).is_some()
    }

    /// What `name` alone shows.
    #[inline]
    pub fn shortcut(&self, name: &[u8]) -> Shortcut {
        self.recent.shortcut(name)
    }

    /// The same with the command itself, if `name` was seen lately.
    #[inline]
    pub fn shortcut_with_spec(&self, name: &[u8]) -> Option<(Shortcut, &Spec)> {
        self.recent.shortcut_with_spec(name)
    }

    /// The command that goes by `name`, in any letter case.
    #[inline]
    pub fn named(&mut self, name: &[u8]) -> Option<Rc<Spec>> {
        self.recent.spec(name).cloned().or_else(|| self.look_up(name))
    }

    #[inline(never)]
    fn look_up(&mut self, name: &[u8]) -> Option<Rc<Spec>> {
        let lower_case = (name.len() <= LONGEST_NAME).then(|| name.to_ascii_lowercase())?;
        self.table().0.get(&lower_case).inspect(|spec| self.recent.insert(name, spec))
    }

    /// The command or subcommand that `args` call, if they are enough for it.
    #[inline]
    pub fn spec<A: AsRef<[u8]>>(&mut self, args: &[A]) -> Result<Rc<Spec>, Malformed> {
        let mut spec =
            args.first().and_then(|name| self.named(name.as_ref())).ok_or(Malformed::Unknown)?;
        if let (false, Some(word)) = (spec.subcommands.is_empty(), args.get(1)) {
            spec = spec.subcommand(word.as_ref()).ok_or(Malformed::UnknownSubcommand)?.clone();
        }
        if spec.takes(args.len()) { Ok(spec) } else { Err(Malformed::Arity) }
    }

    /// The keys of `args`, as far as they can be found without the server.
    #[inline]
    pub fn keys<A: AsRef<[u8]>>(&self, spec: &Spec, args: &[A]) -> FoundKeys {
        self.complete(spec, args, spec.finder.find(args, &self.dialect).ok())
    }

    /// The keys of a command that a client sent. If that takes another module's code, which may
    /// count on the checks that the server makes first, it is run only if `may_run_foreign_code`.
    #[inline]
    pub fn keys_of_sent(
        &mut self,
        spec: &Spec,
        args: &[Arg],
        may_run_foreign_code: impl FnOnce() -> bool,
    ) -> Result<FoundKeys, Malformed> {
        let keys = match spec.finder.find(args, &self.dialect) {
            Ok(keys) => Some(keys),
            Err(Unfound::AskServer) if args.len() == 1 && spec.flags.foreign => Some(Keys::NONE),
            Err(Unfound::AskServer) if !spec.flags.foreign || may_run_foreign_code() => {
                self.ask_server(spec, args)?
            }
            Err(_) => None,
        };
        Ok(self.complete(spec, args, keys))
    }

    fn ask_server(&mut self, spec: &Spec, args: &[Arg]) -> Result<Option<Keys>, Malformed> {
        if lookup::leaks_with(args.len() - 1)
            && (args.len() > LONGEST_CALL_RISKED || self.leaky.contains(&spec.name))
        {
            return Ok(None);
        }
        let positions = lookup::key_positions(args)?;
        if lookup::leaks_with(positions.len()) {
            self.leaky.insert(spec.name.clone());
        }
        Ok(Some(Keys::Listed(positions)))
    }

    /// Adds the keys that the command has but does not declare.
    #[inline]
    fn complete<A: AsRef<[u8]>>(
        &self,
        spec: &Spec,
        args: &[A],
        declared: Option<Keys>,
    ) -> FoundKeys {
        let unchecked = declared.is_none();
        let declared = declared.unwrap_or(Keys::NONE);
        let Some(finder) = &spec.undeclared else {
            return FoundKeys { keys: declared, declared: None, unchecked };
        };
        let all = finder.find(args, &self.dialect).ok();
        match all.filter(|all| all.positions().count() > declared.positions().count()) {
            Some(all) => {
                // A cluster goes by the first declared key, so the others are held to that.
                let first = declared.positions().next();
                let others = all.positions().filter(|&at| Some(at) != first);
                let keys = Keys::Listed(first.into_iter().chain(others).collect());
                FoundKeys { keys, declared: Some(declared), unchecked: false }
            }
            None => FoundKeys { keys: declared, declared: None, unchecked },
        }
    }
}

impl FoundKeys {
    /// Whether a cluster would see the key at `position`, and so refuse the command for it.
    pub fn is_declared(&self, position: Option<usize>) -> bool {
        let lists =
            |declared: &Keys| position.is_none_or(|at| declared.positions().any(|key| key == at));
        self.declared.as_ref().is_none_or(lists)
    }
}
