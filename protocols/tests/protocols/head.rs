use ringway_protocols::message::{BodySize, Head, HeadError, Method};

use crate::support::{fields, post};

#[test]
fn fields_keep_their_order_with_lower_case_names_and_trimmed_values() {
    let mut head = Head::new();
    for (name, value) in [("X-A", " 1\t"), ("B", "2"), ("x-a", "3")] {
        head.append(name, value).unwrap();
    }
    assert_eq!(fields(&head), ["x-a: 1", "b: 2", "x-a: 3"]);
    assert_eq!(head.get("x-a"), Some(&b"1"[..]));
    assert_eq!(head.get_all("x-a").count(), 2);

    head.set("X-A", "4").unwrap();
    assert_eq!(fields(&head), ["b: 2", "x-a: 4"]);
    assert_eq!((head.remove("b"), head.remove("b"), head.field_count()), (1, 0, 1));
}

#[test]
fn no_setter_lets_in_a_line_break_or_a_nul() {
    let (mut head, _) = post("a: 1").unwrap();
    let before = format!("{head:?}");
    for bad in ["a\rb", "a\nb", "a\0b", "a\r\n"] {
        assert_eq!(head.set_method(bad), Err(HeadError::Method));
        assert_eq!(head.set_target(bad), Err(HeadError::Target));
        assert_eq!(head.set_reason(bad), Err(HeadError::Reason));
        assert_eq!(head.append(bad, "v"), Err(HeadError::FieldName));
        assert_eq!(head.set("a", bad), Err(HeadError::FieldValue));
    }
    assert_eq!(head.set_target("/a b"), Err(HeadError::Target));
    assert_eq!(head.append("", "v"), Err(HeadError::FieldName));
    assert_eq!(head.set_status(99), Err(HeadError::Status));
    assert_eq!(head.set_status(1000), Err(HeadError::Status));
    assert_eq!(format!("{head:?}"), before);
}

#[test]
fn unknown_methods_keep_their_spelling_and_are_not_idempotent() {
    let mut head = Head::new();
    head.set_method("get").unwrap();
    assert_eq!((head.method(), head.method_bytes()), (Method::Other, &b"get"[..]));
    assert!(!Method::Other.is_idempotent() && !Method::Post.is_idempotent());
    head.set_method("PUT").unwrap();
    assert!(head.method().is_idempotent());
}

#[test]
fn clear_forgets_the_message_and_keeps_the_memory() {
    let (mut head, _) = post("expect: 100-continue\r\ncontent-length: 1").unwrap();
    let capacity = head.capacity_bytes();
    head.clear();
    assert_eq!(format!("{head:?}"), "GET / HTTP/1.1");
    assert_eq!((head.body, head.expects_continue), (BodySize::None, false));
    assert_eq!(head.capacity_bytes(), capacity);
}
