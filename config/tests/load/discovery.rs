//! `resolvers`, `server-template` and `init-addr`.

use crate::conversion::assert_round_trip;
use crate::{load_cfg, try_load, try_load_cfg};

#[test]
fn resolv_conf_adds_its_name_servers_in_its_place() {
    let config = load_cfg(
        "resolvers r\n nameserver a tcp@origin.test maxconn 2\n parse-resolv-conf\n nameserver z udp6@[::1]:54\n\
         backend b\n server s a.test:80 resolvers default init-addr none",
    );
    let listing = |name| -> Vec<_> {
        let all = config.find_resolvers(name).unwrap().nameservers.iter();
        all.map(|own| format!("{} {} {}", own.name, own.address, own.is_stream)).collect()
    };
    let system = ["192.0.2.53 192.0.2.53:53 false", "2001:db8::53 [2001:db8::53]:53 false"];
    assert_eq!(listing("r"), ["a 192.0.2.7:53 true", system[0], system[1], "z [::1]:54 false"]);
    assert_eq!(listing("default"), system);
    assert_eq!(
        load_cfg("backend b\n http-request do-resolve(txn.a,default) path").resolvers.len(),
        1
    );
    assert!(load_cfg("backend b").resolvers.is_empty());
}

#[test]
fn the_first_method_with_an_address_wins() {
    for (words, expected) in [
        ("origin.test:80 init-addr libc,none", Some("192.0.2.7:80")),
        ("origin.test:80 init-addr none,libc", None),
        ("gone.test:80 init-addr last,libc,::1,none", Some("[::1]:80")),
        ("gone.test:80 init-addr libc,none check", None),
        ("gone.test:80 init-addr 0.0.0.0", None),
        ("192.0.2.1:80 init-addr none", Some("192.0.2.1:80")),
    ] {
        let config = load_cfg(format!("backend b\n server s {words}"));
        let address = config.backends[0].servers[0].resolved().map(|own| own.to_string());
        assert_eq!(address.as_deref(), expected, "{words}");
    }
}

#[test]
fn templates_and_resolvers_convert_both_ways() {
    let start =
        "resolvers r\n nameserver a 192.0.2.1\n hold nx 5s\n resolve_retries 2\nbackend b\n";
    for lines in [
        " server-template s 3 _a._tcp.test resolvers r resolve-opts ignore-weight resolve-opts allow-dup-ip",
        " server a /a\n server-template s 2-3 /s check\n server b /b",
        " server-template s 2 /s\n default-server weight 2\n server-template s 3-4 /t",
    ] {
        assert_round_trip(&format!("{start}{lines}\n"));
    }
}

#[test]
fn mistakes_are_named() {
    let crowd: String = (0..33).map(|n| format!(" nameserver n{n} 192.0.2.1\n")).collect();
    for (lines, says) in [
        ("server s gone.test:80", "cannot resolve `gone.test`"),
        ("server s origin.test:80 init-addr last", "no method of `init-addr`"),
        ("server s origin.test:80 init-addr lbc", "a method is"),
        ("server s origin.test:80 resolvers dsn", "no `resolvers` section named `dsn`"),
        ("server s a..test:80 resolvers default", "is not a DNS name"),
        ("server s _a._tcp.test", "the name of SRV records"),
        ("server s /a resolve-opts dup", "allow-dup-ip"),
        ("server s /a resolve-net 10.0.0.0/33", "33"),
        ("server-template s 0 /a", "`0`"),
        ("server-template s 3-2 /a", "`2`"),
        ("server-template s 2147483647 /a", "at most 100000"),
        ("server-template s 2", "a value must follow"),
        ("server-template s 2 /a guid x", "no `id` or `guid`"),
        ("server s2 /a\n server-template s 2 /a", "already has a server named `s2`"),
        ("resolvers r\n nameserver a /run/dns", "needs an IP address"),
        ("resolvers r\n nameserver a tcp@192.0.2.1 ssl", "unexpected `ssl`"),
        ("resolvers r\n nameserver a 192.0.2.1\n nameserver a 192.0.2.2", "already has"),
        (&format!("resolvers r\n{crowd}"), "at most 32"),
        ("resolvers r\n timeout retry 0", "cannot be 0"),
        ("global\n dns-accept-family ipv5", "ipv4"),
    ] {
        let report = try_load_cfg(format!("backend b\n {lines}\n")).expect_err(lines).to_string();
        assert!(report.contains(says), "{report}");
    }
    let report = try_load("[backend.b]\nserver-template.s = '/a'").unwrap_err().to_string();
    assert!(report.contains("has no `range`"), "{report}");
}
