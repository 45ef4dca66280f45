%YAML 1.1
---
# A sensor that parses every protocol and writes every record, for weir and Suricata 8 alike.
suricata-version: "8.0"
runmode: single
stats: {enabled: no}
pcap-file: {checksum-checks: no}

vars:
  address-groups:
    HOME_NET: "[10.0.0.0/8,172.16.0.0/12,192.168.0.0/16]"
    EXTERNAL_NET: any
    AIM_SERVERS: $EXTERNAL_NET
    DNS_SERVERS: $HOME_NET
    HTTP_SERVERS: $HOME_NET
    SMTP_SERVERS: $HOME_NET
    SQL_SERVERS: $HOME_NET
    TELNET_SERVERS: $HOME_NET
  port-groups:
    DNP3_PORTS: 20000
    FILE_DATA_PORTS: "[80,110,143]"
    FTP_PORTS: 21
    HTTP_PORTS: 80
    MODBUS_PORTS: 502
    ORACLE_PORTS: 1521
    SHELLCODE_PORTS: "!80"
    SSH_PORTS: 22

# Room for every connection of the mix, so that neither program saves work by losing some.
flow: {memcap: 1gb, hash-size: 1048576, prealloc: 200000}
stream:
  memcap: 1gb
  midstream: yes
  async-oneside: yes
  checksum-validation: no
  reassembly: {memcap: 2gb, depth: 0}

outputs:
  - eve-log:
      enabled: yes
      filename: eve.json
      community-id: yes
      types:
        - alert: {packet: yes, payload: yes, payload-printable: yes}
        - anomaly
        - arp: {enabled: yes}
        - bittorrent-dht
        - dcerpc
        - dhcp: {extended: yes}
        - dnp3
        - dns
        - doh2
        - enip
        - files: {force-hash: [md5, sha1, sha256]}
        - flow
        - ftp
        - http: {extended: yes}
        - http2
        - ike
        - krb5
        - ldap
        - mdns
        - modbus
        - mqtt
        - nfs
        - pgsql: {enabled: yes}
        - pop3
        - quic
        - rdp
        - rfb
        - sip
        - smb
        - smtp: {extended: yes}
        - snmp
        - ssh
        - tftp
        - tls: {extended: yes, ja4: on}
        - websocket

# Only what Suricata leaves off unless it is told.
app-layer:
  protocols:
    dnp3: {enabled: yes, detection-ports: {dp: 20000}}
    enip: {enabled: yes, detection-ports: {dp: 44818, sp: 44818}}
    modbus: {enabled: yes, detection-ports: {dp: 502}}
    pgsql: {enabled: yes}
    rfb: {enabled: yes, detection-ports: {dp: "5900, 5901, 5902, 5903"}}
    smtp: {enabled: yes, mime: {decode-mime: yes, extract-urls: yes}}
    ssh: {enabled: yes, hassh: yes}
    tls: {enabled: yes, ja3-fingerprints: yes, ja4-fingerprints: yes}
    http:
      enabled: yes
      libhtp: {default-config: {request-body-limit: 0, response-body-limit: 0}}
