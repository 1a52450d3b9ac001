//! Why a connection could not be set up.

macro_rules! errors {
    ($($variant:ident $code:literal $name:literal $message:literal,)*) => {
        /// The numbers, names and messages are those that HAProxy logs.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum ConnectionError {
            #[default]
            $($variant = $code,)*
        }

        impl ConnectionError {
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn message(self) -> &'static str {
                match self { $(Self::$variant => $message,)* }
            }
        }
    };
}

errors! {
    None 0 "NONE" "Success",
    ProcessDescriptors 2 "PROC_FDLIM" "Too many sockets on the process",
    SystemDescriptors 3 "SYS_FDLIM" "Too many sockets on the system",
    SystemMemory 4 "SYS_MEMLIM" "Out of system buffers",
    NoProtocol 5 "NOPROTO" "Protocol or address family not supported",
    Socket 6 "SOCK_ERR" "General socket error",
    NoFreePorts 9 "FREE_PORTS" "Out of local source ports on the system",
    ProxyEmpty 11 "PRX_EMPTY" "Connection closed while waiting for PROXY protocol header",
    ProxyAborted 12 "PRX_ABORT" "Connection error while waiting for PROXY protocol header",
    ProxyTimeout 13 "PRX_TIMEOUT" "Timeout while waiting for PROXY protocol header",
    ProxyTruncated 14 "PRX_TRUNCATED" "Truncated PROXY protocol header received",
    ProxyNotAHeader 15 "PRX_NOT_HDR" "Received something which does not look like a PROXY protocol header",
    ProxyMalformed 16 "PRX_BAD_HDR" "Received an invalid PROXY protocol header",
    ProxyProtocol 17 "PRX_BAD_PROTO" "Received an unhandled protocol in the PROXY protocol header",
    TlsEmpty 24 "SSL_EMPTY" "Connection closed during SSL handshake",
    TlsAborted 25 "SSL_ABORT" "Connection error during SSL handshake",
    TlsTimeout 26 "SSL_TIMEOUT" "Timeout during SSL handshake",
    TlsTooMany 27 "SSL_TOO_MANY" "Too many SSL connections",
    TlsClientChain 30 "SSL_CA_FAIL" "SSL client CA chain cannot be verified",
    TlsClientCertificate 31 "SSL_CRT_FAIL" "SSL client certificate not trusted",
    TlsHostMismatch 32 "SSL_MISMATCH" "Server presented an SSL certificate different from the configured one",
    TlsSniMismatch 33 "SSL_MISMATCH_SNI" "Server presented an SSL certificate different from the expected one",
    TlsHandshake 34 "SSL_HANDSHAKE" "SSL handshake failure",
    TlsEarlyDataRefused 38 "SSL_EARLY_FAILED" "Server refused early data",
    Socks4Receive 40 "SOCKS4_RECV" "SOCKS4 Proxy read error during handshake",
    Socks4Denied 41 "SOCKS4_DENY" "SOCKS4 Proxy deny the request",
    Socks4Aborted 42 "SOCKS4_ABORT" "SOCKS4 Proxy handshake aborted by server",
    TlsFatal 43 "SSL_FATAL" "SSL fatal error",
    Refused 46 "EREFUSED" "ECONNREFUSED returned by OS",
    Reset 47 "ERESET" "ECONNRESET returned by OS",
    Unreachable 48 "EUNREACH" "ENETUNREACH returned by OS",
}

impl ConnectionError {
    /// Whether the client sent nothing at all, as a port probe does.
    pub fn is_silence(self) -> bool {
        use ConnectionError::*;
        matches!(self, ProxyEmpty | ProxyAborted | TlsEmpty | TlsAborted)
    }
}
