//! What the statistics say of a server's checks and of its agent.

use ringway_config::Agent;
use ringway_proxy::CheckReport;

use super::Subject;

impl Subject<'_> {
    /// Its state, and how near a server is to leaving that, or why it is in it: `UP 2/3`, `DOWN (agent)`.
    pub fn status(&self) -> String {
        let (state, streak) = (self.state(), self.report().map_or(0, |report| report.streak));
        let Some(server) = self.server() else { return state.into() };
        match state {
            "MAINT" if server.disabled => state.into(),
            "MAINT" if server.is_unresolved => "MAINT (resolution)".into(),
            "MAINT" => format!("MAINT (via {})", self.tracked().unwrap_or_default()),
            "UP" if !self.is_checked() && server.track.is_none() => "no check".into(),
            "DOWN" if self.row.history().is_agent_down => "DOWN (agent)".into(),
            _ if streak == 0 => state.into(),
            "DOWN" => format!("DOWN {streak}/{}", server.check.rise),
            _ => format!(
                "{state} {}/{}",
                server.check.fall.saturating_sub(streak),
                server.check.fall
            ),
        }
    }

    /// The server that it tracks, as `BACKEND/SERVER`.
    pub fn tracked(&self) -> Option<String> {
        self.server()?
            .tracked(self.proxy().0)
            .map(|(backend, server)| format!("{backend}/{server}"))
    }

    /// Whether it is a server whose checks are running.
    pub fn is_checked(&self) -> bool {
        self.server().is_some_and(|own| {
            own.check.enabled && !own.check.is_paused && !own.is_in_maintenance()
        })
    }

    pub fn report(&self) -> Option<CheckReport> {
        self.is_checked().then(|| self.row.history().check.clone())?
    }

    /// From 0, when it is fully down, to `rise + fall - 1`.
    pub fn health(&self) -> Option<u32> {
        let check = self.server().filter(|_| self.is_checked())?.check;
        Some(match (self.state(), self.report()) {
            ("DOWN", report) => report.map_or(0, |report| report.streak),
            (_, Some(report)) => (check.rise + check.fall - 1).saturating_sub(report.streak),
            (_, None) => check.rise,
        })
    }

    /// Its agent, while that is asked.
    pub fn agent(&self) -> Option<&Agent> {
        self.server()?.agent().map(|agent| &**agent).filter(|agent| !agent.is_paused)
    }

    pub fn agent_report(&self) -> Option<CheckReport> {
        self.agent().and_then(|_| self.row.history().agent.clone())
    }
}
