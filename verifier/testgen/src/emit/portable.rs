//! Recovers `int64_t`, `size_t` and their like, which preprocessing has turned into one target's types.

const INTEGER_WORDS: [&str; 6] = ["signed", "unsigned", "char", "short", "int", "long"];

/// The type that is the first with pointers of 64 bits, and the second with pointers of 32.
const TYPES: [(&str, &str, &str); 6] = [
    ("long", "long long", "int64_t"),
    ("unsigned long", "unsigned long long", "uint64_t"),
    ("long", "int", "ptrdiff_t"),
    ("unsigned long", "unsigned int", "size_t"),
    ("int", "long", "int32_t"),
    ("unsigned int", "unsigned long", "uint32_t"),
];

fn is_integer(token: &str) -> bool {
    token.split(' ').all(|word| INTEGER_WORDS.contains(&word))
}

/// Words and single other characters, with the words of an integer type as one.
fn tokens(mut text: &str) -> Vec<String> {
    let mut tokens: Vec<String> = Vec::new();
    while let Some(first) = text.chars().next() {
        let end = text.find(|it: char| !it.is_alphanumeric() && it != '_').unwrap_or(text.len());
        let token;
        (token, text) = text.split_at(end.max(first.len_utf8()));
        match &mut tokens[..] {
            [.., before, space] if space == " " && is_integer(before) && is_integer(token) => {
                *before = format!("{before} {token}");
                tokens.pop();
            }
            _ => tokens.push(token.into()),
        }
    }
    tokens
}

/// Declarations for every target, from the same for two. `None` if they differ in more than integer types.
pub fn merged(own: &str, twin: &str, own_is_wide: bool) -> Option<String> {
    let line = |(own, twin): (&str, &str)| {
        let (ours, theirs) = (tokens(own), tokens(twin));
        if own.starts_with("typedef enum") && twin.starts_with("typedef enum") {
            return Some(own.to_owned() + "\n");
        }
        let token = |(ours, theirs): (&String, &String)| {
            let pair = if own_is_wide { (&**ours, &**theirs) } else { (&**theirs, &**ours) };
            let known = TYPES.iter().find(|it| (it.0, it.1) == pair).map(|it| it.2.to_owned());
            known.or_else(|| (ours == theirs || is_integer(ours) && is_integer(theirs)).then(|| ours.clone()))
        };
        let merged: String = ours.iter().zip(&theirs).map(token).collect::<Option<_>>()?;
        (ours.len() == theirs.len()).then(|| merged + "\n")
    };
    (own.lines().count() == twin.lines().count()).then(|| own.lines().zip(twin.lines()).map(line).collect())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_targets_show_which_name_a_type_had() {
        let wide = "unsigned long f(unsigned long n, long along, int i);";
        let narrow = "unsigned long long f(unsigned int n, long along, long i);";
        let both = "uint64_t f(size_t n, long along, int32_t i);\n";
        assert_eq!(merged(wide, narrow, true).as_deref(), Some(both));
        assert_eq!(merged(narrow, wide, false).as_deref(), Some(both));
    }

    #[test]
    fn other_differences_are_not_merged() {
        assert_eq!(merged("char name[8];", "char name[4];", true), None);
        assert_eq!(merged("int a;\nint b;", "int a;", true), None);
    }
}
