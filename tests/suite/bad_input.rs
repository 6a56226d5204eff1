//! Bad input gets a message that says where and why, and never a panic.

use crate::common::{DISC, Folder};
use multi_transnet::{Error, Problem};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn refusal(text: &str) -> String {
    match Problem::parse(text).and_then(|problem| problem.solve()) {
        Err(error @ Error::Input(_)) => error.to_string(),
        other => panic!("{other:?} for\n{text:.2000}"),
    }
}

#[test]
fn each_fault_is_named_with_its_line() {
    let faults = [
        ("beta = 1", "betta = 1", &[":19:1", "did you mean `beta`"][..]),
        ("beta = 1", "beta = 0", &[":19:", "positive"]),
        ("beta = 1", "beta = [[1, 2], [2, 1]]", &["positive definite"]),
        ("value = \"outside\"", "value = 'u'", &["cannot depend on the fields"]),
        ("beta = 1", "beta = 1,5", &[":19:"]),
        ("jump = 1", "jump = 'sine(x)'", &[":24:9", "`sin`"]),
        ("jump = 1", "jump = '(x + 1'", &["never closed"]),
        ("jump = 1", "jump = 'log(x)'", &[":24:", "NaN"]),
        ("field = 1", "field = 'inside'", &["in terms of itself"]),
        ("[\"disc\", \"host\"]", "['disk', 'host']", &["`disc`"]),
        ("ball([0, 0], 0.5)", "ball([5, 5], 0.5)", &["region `disc` is empty"]),
        ("ball([0, 0], 0.5)", "ball([0, 0, 0], 0.5)", &["3D"]),
        ("ball([0, 0], 0.5)", "polygon([[0, 0], [1, 1], [1, 0], [0, 1]])", &["crosses itself at (0.5, 0.5)"]),
        ("name = \"walls\"", "where = 'x == 7'", &["matches no part"]),
        ("value = \"outside\"", "flux = 1", &["no steady solution"]),
        ("mean(disc, dx(u))", "at([3, 3], u)", &["outside the domain"]),
    ];
    for (right, wrong, words) in faults {
        let message = refusal(&DISC.replace(right, wrong));
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn past_each_limit_comes_a_refusal() {
    let with_jump = |expression: String| refusal(&DISC.replace("jump = 1", &format!("jump = '{expression}'")));
    assert!(with_jump("(".repeat(100_000) + "1" + &")".repeat(100_000)).contains("nested"));
    assert!(with_jump("-".repeat(100_000) + "1").contains("nested"));
    assert!(refusal(&DISC.replace("jump = 1", &format!("jump = {}", "[".repeat(100_000)))).contains(":24:"));
    let chain: String = (0..5000).map(|k| format!("a{k} = 'a{} + x'\n", k + 1)).collect();
    assert!(refusal(&DISC.replace("field = 1", &format!("field = 'a0'\n{chain}a5000 = 1"))).contains("nested"));
    assert!(
        refusal(&DISC.replace("ball([0, 0], 0.5)", "repeat(ball([0, 0], 0.5), [1, 1], [1e6, 1e6])"))
            .contains("at most")
    );

    let folder = Folder::new();
    folder.write("large.toml", " ".repeat(9 << 20));
    folder.run("check large.toml").ends(2, "limit");
    folder.run("solve disc.toml -o u.npy --grid 1000000x1000000").ends(2, "coarser grid");
    folder.run("solve disc.toml -o u.png --grid 9000").ends(2, "coarser grid");
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

const TOKENS: &str = "x y n u pi I 0 1 2.5 1e308 1e-320 . .x .xy , , ( ( ) ) [ ] + - * / ^ ² < == and not if( sin( log( grad( div( lap( dot( norm( \
    sym( min( on( ball( box( scale( repeat( level_set( mesh( at( ' \" − π \\ é 🙂 field inside [1,2] domain exact free";

proptest! {
    #![proptest_config(seeded(std::env::var("FUZZ").map_or(1500, |cases| cases.parse().unwrap())))]

    #[test]
    fn any_expression_is_read_or_refused(tokens in prop::collection::vec(prop::sample::select(TOKENS.split(' ').collect::<Vec<_>>()), 0..12), key in 0..4usize) {
        let mut slots = ["1", "box([0], [0.5])", "x == 0", "1"].map(String::from);
        slots[key] = tokens.concat();
        let [source, shape, place, report] = slots.map(|text| toml::Value::from(text).to_string());
        let text = format!(
            "equation = 'diffusion'\ndomain = 'box([0], [1])'\ndefine = {{ field = 2, inside = 'x^2' }}\nreport = {{ r = {report} }}\n\
             region = [{{ shape = {shape}, beta = 1, source = {source} }}, {{ beta = 1 }}]\nboundary = [{{ where = {place}, value = 0 }}]"
        );
        if let Err(error) = Problem::parse(&text) {
            prop_assert!(error.to_string().contains("<problem>:"), "{error}");
        }
    }
}
