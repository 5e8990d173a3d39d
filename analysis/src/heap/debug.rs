use super::*;
fn t(l: Lin) -> String {
    if l.unknown == 0 {
        if l.add == ENDLESS { "oo".into() } else { l.add.to_string() }
    } else {
        format!(
            "{}u{}{}",
            if l.scale == 1 { String::new() } else { l.scale.to_string() },
            l.unknown,
            if l.add == 0 { String::new() } else { format!("{:+}", l.add) }
        )
    }
}
fn sh(s: String) -> String {
    s.replace("Edge(", "e")
        .replace("9223372036854775807", "oo")
        .replace("-9223372036854775808", "-oo")
        .replace("1152921504606846976", "oo")
        .replace("1180591620717411303424", "oo")
}
fn v(x: Value) -> String {
    match x {
        Value::Uninitialised => "_".into(),
        Value::Int(l) => t(l),
        Value::Pointer(p) => format!(
            "#{}{}{}",
            p.node.0,
            if p.port == Port::Root { String::new() } else { format!(".{:?}", p.port) },
            if p.offset == Lin::ZERO { String::new() } else { format!("+{}", t(p.offset)) }
        ),
        Value::Function(f) => f.name.to_string(),
        o => format!("{o:?}"),
    }
}
fn h(h: &Header) -> String {
    format!(
        "{:?} {}{}{}{}{}",
        h.storage,
        h.class.layout.map_or("-".into(), |l| l.name.to_string()),
        if h.untested { "?" } else { "" },
        if h.pristine { " pristine" } else { "" },
        if h.regions != 0 { format!(" r{}", h.regions) } else { String::new() },
        h.marks.iter().map(|m| format!(" {:?}{}@{}", m.touch, m.start, m.age)).collect::<String>()
    )
}
pub(crate) fn dump(s: &State) -> String {
    let mut o = format!(
        "   vars {} | held {} | {}",
        s.variables
            .iter()
            .enumerate()
            .filter(|(_, x)| **x != Value::Uninitialised)
            .map(|(i, x)| format!("{i}={} ", v(*x)))
            .collect::<String>(),
        s.held.iter().map(|x| v(*x) + " ").collect::<String>(),
        s.globals.iter().map(|(g, x)| format!("{}={} ", g.name, v(*x))).collect::<String>()
    );
    for u in 1..=s.facts.count() {
        let r = s.facts.range(Lin::bare(u));
        o += &format!(" u{u}:{}..{}", r.least, r.most);
    }
    for f in &s.facts.at_most {
        o += &format!(" u{}-u{}<={}", f.left, f.right, f.by);
    }
    for (id, n) in s.nodes() {
        o += &format!("\n   #{} ", id.0);
        match n {
            Node::Withheld { .. } => o += "withheld",
            Node::Block(b) => {
                o += &format!(
                    "{} [{}] {}",
                    h(&b.header),
                    t(b.size),
                    b.cells.iter().map(|c| format!("{}:{} ", c.start, v(c.value))).collect::<String>()
                );
                for tb in &b.tables {
                    o += &format!(
                        "T{}/{}: {}",
                        tb.start,
                        tb.stride,
                        tb.runs
                            .iter()
                            .map(|r| format!(
                                "{}{}#{} ",
                                t(r.first),
                                if r.single { "=" } else { ".." },
                                r.node.0
                            ))
                            .collect::<String>()
                    );
                }
            }
            Node::Summary(m) => {
                o += &format!(
                    "S{} {:?} {}",
                    if m.nullable { "?" } else { "" },
                    m.start,
                    m.bindings.iter().map(|(l, x)| format!("{l:?}={} ", v(*x))).collect::<String>()
                );
                for k in m.reach(|_, _| true) {
                    let kd = m.kind(k);
                    o += &format!(
                        "\n      k{k} {} {} {}",
                        h(&kd.header),
                        match kd.spine {
                            Spine::Off => "".into(),
                            Spine::Via { field, main } =>
                                format!("via{field}{}", if main { "" } else { "'" }),
                            Spine::End { main } => format!("end{}", if main { "" } else { "'" }),
                        },
                        kd.slots
                            .iter()
                            .map(|sl| format!(
                                "{}{}:{} ",
                                sl.start,
                                if sl.stride != 0 { "[]" } else { "" },
                                sl.roles
                                    .iter()
                                    .map(|r| match *r {
                                        Role::Int { least, most } =>
                                            if least == most {
                                                least.to_string()
                                            } else {
                                                format!("{least}..{most}")
                                            },
                                        Role::Child { kind, offset } => format!(
                                            "k{kind}{}",
                                            if offset != 0 { format!("+{offset}") } else { String::new() }
                                        ),
                                        Role::Link { link, .. } => format!("{link:?}"),
                                        o => format!("{o:?}"),
                                    })
                                    .collect::<Vec<_>>()
                                    .join("|")
                            ))
                            .collect::<String>()
                    );
                }
            }
        }
    }
    sh(o)
}
