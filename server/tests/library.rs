//! The library, as a program that embeds it uses it. Only what has been released is named here.

use std::io::{self, BufReader, Read};
use std::path::Path;

use laasie::{Error, Server, Settings};
use tokio::net::TcpListener;
use tokio::sync::oneshot;

fn settings(data: &Path) -> Result<Settings, Error> {
    let mut settings = Settings::default();
    settings.set("data", &data.to_string_lossy())?;
    Ok(settings)
}

/// Opening fails unless sled's writes are synced for real, so this also shows that they are in a library.
#[test]
fn a_program_serves_stops_and_serves_again() {
    let data = tempfile::tempdir().unwrap();
    for t in 1..=2 {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let server = settings(data.path()).and_then(Server::open).unwrap();
        assert!(matches!(settings(data.path()).and_then(Server::open), Err(Error::Data { .. })));

        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/v1/docs/d", listener.local_addr().unwrap());
        let (stop, stopped) = oneshot::channel::<()>();
        let client = std::thread::spawn(move || {
            let _stop_when_done = stop;
            let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
            let update = agent.post(format!("{url}/updates")).header("idempotency-key", t).send("n += 1");
            let query = agent.post(format!("{url}/sparql")).header("accept", "text/csv");
            let sum = query.send("SELECT (SUM(?value) AS ?sum) { [] la:value ?value }");
            [update, sum].map(|response| response.unwrap().into_body().read_to_string().unwrap())
        });
        runtime.block_on(server.serve(listener, async { stopped.await.unwrap_or_default() })).unwrap();
        assert_eq!(client.join().unwrap(), [format!(r#"{{"t":{t}}}"#), format!("sum\r\n{t}\r\n")]);
    }
}

#[test]
fn an_import_tells_what_cannot_be_read_from_what_is_not_an_export() {
    struct Unreadable;
    impl Read for Unreadable {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::PermissionDenied.into())
        }
    }
    let data = tempfile::tempdir().unwrap();
    let settings = settings(data.path()).unwrap();
    // The second begins as UTF-16 does, which is read whole.
    for start in [&b""[..], b"\xFF\xFE"] {
        let unreadable = laasie::import(&settings, BufReader::new(start.chain(Unreadable)), false, |_| ());
        assert!(matches!(unreadable, Err(Error::Io(_))), "{unreadable:?}");
    }
    let other = laasie::import(&settings, &b"a shopping list"[..], false, |_| ());
    assert!(matches!(other, Err(Error::Transfer(_))), "{other:?}");
}

#[test]
fn a_wrong_setting_is_named() {
    let error = Settings::default().set("retention", "soon").unwrap_err();
    assert!(matches!(error, Error::Setting(message) if message.starts_with("retention: ")));
}
